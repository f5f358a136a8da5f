#include "methods/checkpoint/kalman_solver.h"

#include "base/vector.h"

enum { MOST_SIZE = 8, MOST_REFINEMENTS = 4 };
/* Of the squared residuals: what may be left once refinement gains no more. */
#define ROUNDING_SHARE 1e-14

struct KalmanSolver {
  Checkpointed *trajectory;
  Evaluator *evaluator;
  size_t size;
  double *rows; /* of G's operator at one node */
  double identity[MOST_SIZE * MOST_SIZE], covariance[MOST_SIZE * MOST_SIZE];
  double vector[MOST_SIZE]; /* the mean on the way forwards, and the costate on the way back */
  /* Of the solve under way. */
  const LinearProblem *linear;
  double *values, *gains;
};

bool kalman_solver_suits(const View *view) {
  return noise_rank(view) && view->size <= MOST_SIZE && view->prior.covariance->rank <= view->size;
}

double kalman_solver_bytes(const View *view) {
  return sizeof(KalmanSolver) + evaluator_bytes(view, view->size) +
         8.0 * (double)view->size * (double)view->timeline->most_per_node;
}

size_t kalman_solver_work(const View *view) {
  return size_mul(size_add(view_value_count(view), 1), 2 + view->size);
}

KalmanSolver *kalman_solver_new(Context *context, Checkpointed *trajectory) {
  const View *view = trajectory->view;
  KalmanSolver made = {.trajectory = trajectory,
                       .evaluator = evaluator_new(context, view, view->size),
                       .size = view->size,
                       .rows = context_doubles(context, view->timeline->most_per_node, view->size)};
  matrix_identity(made.size, made.identity);
  return context_copy(context, &made, 1, sizeof made);
}

static Observations find_rows(KalmanSolver *s, size_t node, const double *z) {
  Observations seen = observations_at(s->evaluator, node);
  if (seen.count)
    misfit_tangent(s->evaluator, node, z, s->size, s->identity, s->rows);
  for (size_t i = 0; s->linear->weights && i < seen.count; i++)
    vector_scale(s->size, s->linear->weights[seen.offset + i], s->rows + i * s->size);
  return seen;
}

static void begin(KalmanSolver *s) {
  size_t n = s->size, rank = s->evaluator->view->prior.covariance->rank;
  vector_zero(n, s->vector);
  vector_zero(n * n, s->covariance);
  for (size_t j = 0; j < rank; j++) {
    double column[MOST_SIZE];
    prior_root(s->evaluator, 1, s->identity + j * n, column);
    for (size_t i = 0; i < n; i++)
      vector_add(n, column[i] / s->linear->prior_precision[j], column, s->covariance + i * n);
  }
}

static void predict(KalmanSolver *s, size_t node, const double *z) {
  size_t n = s->size;
  double jacobian[MOST_SIZE * MOST_SIZE], half[MOST_SIZE * MOST_SIZE];
  advance_tangent(s->evaluator, node, z, n, s->identity, jacobian);
  matrix_multiply(n, n, 1, jacobian, s->vector, 0, half);
  vector_copy(n, half, s->vector);
  matrix_multiply(n, n, n, jacobian, s->covariance, 0, half);
  for (size_t i = 0; i < n; i++)
    for (size_t j = 0; j <= i; j++)
      s->covariance[i * n + j] = s->covariance[j * n + i] =
          vector_dot(n, half + i * n, jacobian + j * n);
  for (size_t i = 0; i < n; i++)
    noise_add_product(s->evaluator, node, 1 / s->linear->noise_precision, s->identity + i * n,
                      s->covariance + i * n);
}

/* Each value becomes its innovation over that one's variance. */
static void update(KalmanSolver *s, size_t node, const double *z) {
  Observations seen = find_rows(s, node, z);
  for (size_t i = 0, n = s->size; i < seen.count; i++) {
    double *row = s->rows + i * n, *gain = s->gains + (seen.offset + i) * n;
    matrix_multiply(n, n, 1, s->covariance, row, 0, gain);
    double variance = 1 + vector_dot(n, row, gain);
    double innovation = s->values[seen.offset + i] - vector_dot(n, row, s->vector);
    vector_scale(n, 1 / variance, gain);
    vector_add(n, innovation, gain, s->vector);
    for (size_t j = 0; j < n; j++)
      vector_add(n, -variance * gain[j], gain, s->covariance + j * n);
    s->values[seen.offset + i] = innovation / variance;
  }
}

static void update_adjoint(KalmanSolver *s, size_t node, const double *z) {
  Observations seen = find_rows(s, node, z);
  for (size_t i = seen.count, n = s->size; i-- > 0;) {
    double *value = s->values + seen.offset + i;
    *value -= vector_dot(n, s->gains + (seen.offset + i) * n, s->vector);
    vector_add(n, *value, s->rows + i * n, s->vector);
  }
}

/* Turns `values` from e into x. */
static void solve(KalmanSolver *s) {
  Checkpointed *t = s->trajectory;
  size_t n = s->size, origin = t->view->first_node;
  begin(s);
  update(s, origin, t->checkpoints);
  for (size_t segment = 0; segment < segment_count(t) && !context_stopped(t->context); segment++) {
    Span span = checkpointed_rebuild(t, segment);
    for (size_t k = span.first; k < span.last; k++) {
      const double *z = span.states + (k - span.first) * n;
      predict(s, origin + k, z);
      update(s, origin + k + 1, z + n);
    }
  }
  vector_zero(n, s->vector);
  for (size_t segment = segment_count(t); segment-- > 0 && !context_stopped(t->context);) {
    Span span = checkpointed_rebuild(t, segment);
    for (size_t k = span.last; k-- > span.first;) {
      const double *z = span.states + (k - span.first) * n;
      double earlier[MOST_SIZE];
      update_adjoint(s, origin + k + 1, z + n);
      advance_adjoint(s->evaluator, origin + k, z, s->vector, earlier);
      vector_copy(n, earlier, s->vector);
    }
  }
  update_adjoint(s, origin, t->checkpoints);
}

/* At u = Gᵀ y - p the gradient is Gᵀ e, where e = y + r + G u, and at most ½|e|² is left to gain.
 * That is measured without the filter, so its rounding cannot pass for convergence. */
bool kalman_solver_iterate(KalmanSolver *s, const LinearProblem *linear,
                           const LeastSquares *squares, const InnerLimits *limits, double *u,
                           double *work, InnerResult *result) {
  size_t rows = squares->rows;
  double *y = work, *e = s->values = y + rows + 1, previous = INFINITY;
  s->gains = e + rows;
  s->linear = linear;
  vector_zero(rows, y);
  y[rows] = -1;
  for (size_t round = 0;; round++) {
    double square = squares->backward(squares->self, y, y[rows], u).square;
    squares->forward(squares->self, u, e);
    result->gain = (square + vector_dot(rows, e, e)) / 2;
    vector_add(rows, 1, squares->residuals, e);
    vector_add(rows, 1, y, e);
    result->left = vector_dot(rows, e, e) / 2;
    if (!isfinite(result->gain + result->left))
      return false;
    /* `gain` is right only near the solution, so the share is a strict one. */
    if (result->left <= fmax(limits->enough, 1e-4 * limits->share * result->gain))
      return true;
    if (round == MOST_REFINEMENTS || !(result->left < previous / 4))
      return result->left <=
             ROUNDING_SHARE * vector_dot(rows, squares->residuals, squares->residuals);
    previous = result->left;
    solve(s);
    vector_add(rows, -1, e, y);
    result->iterations++;
  }
}
