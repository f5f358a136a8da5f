// Weak-constraint 4D-Var on Lorenz-96 with Ceres: automatic derivatives and sparse Cholesky.
//
//     lorenz96 DT MODEL_STD
//
// Standard input holds a Row of raw doubles for each step. The first guess's first row is the
// background, and it and the observations have errors of 1. Prints the seconds of the solve, the
// cost, and the first and last states.
#include <ceres/ceres.h>
#include <ceres/normal_prior.h>

#include <cstdio>
#include <memory>
#include <string>
#include <vector>

namespace {

constexpr int SIZE = 40, SEEN = SIZE / 2;

struct Row {
  double state[SIZE];
  double observed[SEEN]; // the even points
};

class StepDefect {
public:
  StepDefect(double dt, double model_std) : dt_(dt), weight_(1 / model_std) {}

  template <typename T> bool operator()(const T *from, const T *to, T *defect) const {
    T ring[SIZE + 3], slope[SIZE], total[SIZE];
    T *stage = ring + 2;
    for (int s = 0; s < 4; s++) {
      for (int i = 0; i < SIZE; i++)
        stage[i] = s == 0 ? from[i] : from[i] + slope[i] * (s == 3 ? dt_ : dt_ / 2);
      stage[-2] = stage[SIZE - 2], stage[-1] = stage[SIZE - 1], stage[SIZE] = stage[0];
      for (int i = 0; i < SIZE; i++) {
        slope[i] = stage[i - 1] * (stage[i + 1] - stage[i - 2]) + (8.0 - stage[i]);
        total[i] = s == 0 ? slope[i] : total[i] + slope[i] * (s == 3 ? 1.0 : 2.0);
      }
    }
    for (int i = 0; i < SIZE; i++)
      defect[i] = (to[i] - from[i] - total[i] * (dt_ / 6)) * weight_;
    return true;
  }

private:
  double dt_, weight_;
};

// The residuals x[0] - values[0], x[stride] - values[1], and so on.
ceres::CostFunction *misfits(const double *values, int stride) {
  ceres::Matrix picks = ceres::Matrix::Zero(SIZE / stride, SIZE);
  ceres::Vector centre = ceres::Vector::Zero(SIZE);
  for (int i = 0; i < SIZE / stride; i++) {
    picks(i, i * stride) = 1;
    centre(i * stride) = values[i];
  }
  return new ceres::NormalPrior(picks, centre);
}

} // namespace

int main(int count, char **arguments) {
  std::vector<Row> rows;
  for (Row row; count == 3 && std::fread(&row, sizeof row, 1, stdin) == 1;)
    rows.push_back(row);
  if (rows.empty()) {
    std::fputs("usage: lorenz96 DT MODEL_STD < ROWS\n", stderr);
    return 2;
  }
  StepDefect defect(std::stod(arguments[1]), std::stod(arguments[2]));
  ceres::AutoDiffCostFunction<StepDefect, SIZE, SIZE, SIZE> step(&defect,
                                                                 ceres::DO_NOT_TAKE_OWNERSHIP);
  std::vector<std::unique_ptr<ceres::CostFunction>> owned;
  ceres::Problem::Options borrowing;
  borrowing.cost_function_ownership = ceres::DO_NOT_TAKE_OWNERSHIP;
  ceres::Problem problem(borrowing);
  problem.AddResidualBlock(owned.emplace_back(misfits(rows[0].state, 1)).get(), nullptr,
                           rows[0].state);
  for (size_t k = 0; k < rows.size(); k++) {
    problem.AddResidualBlock(owned.emplace_back(misfits(rows[k].observed, 2)).get(), nullptr,
                             rows[k].state);
    if (k > 0)
      problem.AddResidualBlock(&step, nullptr, rows[k - 1].state, rows[k].state);
  }

  ceres::Solver::Options options;
  options.logging_type = ceres::SILENT;
  options.linear_solver_type = ceres::SPARSE_NORMAL_CHOLESKY;
  options.max_num_iterations = 500;
  options.function_tolerance = 1e-8; // assimd's default
  ceres::Solver::Summary summary;
  ceres::Solve(options, &problem, &summary);

  std::printf("%.6f %.17g\n", summary.total_time_in_seconds, summary.final_cost);
  for (const Row &row : {rows.front(), rows.back()})
    for (double value : row.state)
      std::printf("%.17g\n", value);
  return summary.termination_type == ceres::CONVERGENCE ? 0 : 1;
}
