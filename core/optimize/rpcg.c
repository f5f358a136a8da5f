/* Every vector of CG on this problem is Gᵀ a + a₀ p, so it is held as the `rows` + 1 numbers
 * (a, a₀). The extra one lets the iteration start from u = 0, the current estimate, and so descend
 * from it however early it stops (Gratton, Gürol and Toint). An inner product of two vectors is
 * one's coefficients times the other's image (G u, p · u). */
#include <math.h>

#include "base/vector.h"
#include "optimize/least_squares.h"

enum { WORKING_VECTORS = 5 };

size_t rpcg_work(size_t rows, size_t stored) {
  return size_mul(size_add(rows, 1), size_add(WORKING_VECTORS, size_mul(2, stored)));
}

/* The basis holds pairs: a gradient, and its image over its squared length. */
static void orthogonalize(size_t n, size_t count, const double *basis, double *gradient) {
  for (const double *pair = basis; pair < basis + 2 * n * count; pair += 2 * n)
    vector_add(n, -vector_dot(n, gradient, pair + n), pair, gradient);
}

InnerResult rpcg_iterate(const Context *context, const LeastSquares *problem,
                         const InnerLimits *limits, size_t stored, double *u, double *image,
                         double *work) {
  size_t rows = problem->rows, n = rows + 1;
  double *solution = work, *gradient_image = work + n, *direction = work + 2 * n;
  double *direction_image = work + 3 * n, *gradient = work + 4 * n;
  double *basis = work + WORKING_VECTORS * n;
  vector_zero(WORKING_VECTORS * n, work);
  if (image)
    vector_fill(rows, 0, image);
  vector_copy(rows, problem->residuals, gradient);
  gradient[rows] = 1;
  double residual_square = vector_dot(rows, gradient, gradient), largest = 1;
  double previous = INFINITY, length = 0;
  InnerResult result = {0};
  for (;; result.iterations++) {
    ControlProducts products = problem->backward(problem->self, gradient, gradient[rows], u);
    double square = products.square, kept = square / previous;
    result.left = inner_lost_in_rounding(square, largest, residual_square) ? 0 : square / 2;
    if (inner_done(limits, &result) || context_stopped(context))
      break;
    problem->forward(problem->self, u, gradient_image);
    gradient_image[rows] = products.along_gradient;
    if (result.iterations < stored) {
      double *pair = basis + 2 * n * result.iterations;
      vector_copy(n, gradient, pair);
      vector_combine(n, 1 / square, gradient_image, 0, gradient_image, pair + n);
    }
    vector_combine(n, -1, gradient, kept, direction, direction);
    vector_combine(n, -1, gradient_image, kept, direction_image, direction_image);
    length = square + kept * kept * length;
    double curvature = length + vector_dot(rows, direction_image, direction_image);
    double step = square / curvature;
    vector_add(n, step, direction, solution);
    if (image)
      vector_add(rows, step, direction_image, image);
    vector_add(n, step, direction, gradient);
    vector_add(rows, step, direction_image, gradient);
    orthogonalize(n, size_min(result.iterations + 1, stored), basis, gradient);
    largest = fmax(largest, curvature / length);
    result.gain += step * square / 2;
    previous = square;
  }
  result.largest_eigenvalue = largest;
  return result;
}

InnerResult rpcg_solve(const Context *context, const LeastSquares *problem,
                       const InnerLimits *limits, size_t stored, double *u, double *image,
                       double *work) {
  InnerResult result = rpcg_iterate(context, problem, limits, stored, u, image, work);
  if (result.iterations)
    problem->backward(problem->self, work, work[problem->rows], u);
  else
    vector_zero(problem->controls, u);
  return result;
}
