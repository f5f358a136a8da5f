#include <math.h>

#include "base/vector.h"
#include "optimize/least_squares.h"

size_t cg_work(size_t controls, size_t rows) {
  return size_add(size_mul(3, controls), rows);
}

InnerResult cg_solve(const Context *context, const LeastSquares *problem, const InnerLimits *limits,
                     double *u, double *image, double *work) {
  size_t n = problem->controls, rows = problem->rows;
  double *gradient = work, *direction = work + n, *product = work + 2 * n, *seen = work + 3 * n;
  double square = problem->backward(problem->self, problem->residuals, 1, gradient).square;
  double residual_square = vector_dot(rows, problem->residuals, problem->residuals), largest = 1;
  vector_combine(n, -1, gradient, 0, gradient, direction);
  vector_zero(n, u);
  vector_zero(rows, image);
  InnerResult result = {.left = square / 2};
  while (!inner_done(limits, &result) && !context_stopped(context)) {
    problem->forward(problem->self, direction, seen);
    problem->backward(problem->self, seen, 0, product);
    double length = vector_dot(n, direction, direction);
    double curvature = length + vector_dot(rows, seen, seen), step = square / curvature;
    vector_add(n, step, direction, u);
    vector_add(rows, step, seen, image);
    vector_add(n, 1, direction, product);
    vector_add(n, step, product, gradient);
    double next = vector_dot(n, gradient, gradient);
    vector_combine(n, -1, gradient, next / square, direction, direction);
    largest = fmax(largest, curvature / length);
    result.iterations++;
    result.gain += step * square / 2;
    result.left = inner_lost_in_rounding(next, largest, residual_square) ? 0 : next / 2;
    square = next;
  }
  result.largest_eigenvalue = largest;
  return result;
}
