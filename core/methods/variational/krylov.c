/* Solves the linear problem by conjugate gradients, in control or in observation space. */
#include "base/vector.h"
#include "methods/variational/tangent.h"

/* Stored residuals may take as much as one trajectory, or this many numbers if that is more. */
enum { MOST_STORED = 300, STORED_NUMBERS = 1 << 19 };

typedef struct {
  LinearSolver solver;
  KrylovSpace space;
  Tangent tangent;
  size_t stored;
  double *residuals, *image, *work;
} Krylov;

static size_t stored_residuals(const View *view) {
  size_t rows = size_add(tangent_rows(view, view->lower), 1);
  size_t room = size_max(state_count(view), STORED_NUMBERS) / 2 / rows;
  return size_min(size_min(room, MOST_STORED), size_min(rows, control_count(view)));
}

static size_t work_size(const View *view, KrylovSpace space) {
  size_t rows = tangent_rows(view, view->lower);
  return space == SPACE_CONTROL ? cg_work(control_count(view), rows)
                                : rpcg_work(rows, stored_residuals(view));
}

static void solve(LinearSolver *solver, const LinearProblem *linear, Step *step) {
  Krylov *krylov = (Krylov *)solver;
  Tangent *tangent = &krylov->tangent;
  const View *view = tangent->evaluator->view;
  const Context *context = tangent->evaluator->context;
  size_t values = view_value_count(view);
  tangent->linear = linear;
  LeastSquares squares = tangent_least_squares(tangent, krylov->residuals);

  if (linear->defects)
    tangent_run(tangent, NULL, linear->defects, krylov->residuals, NULL);
  else
    vector_zero(squares.rows, krylov->residuals);
  vector_copy(values, krylov->residuals, step->change);
  vector_add(values, 1, linear->residuals, krylov->residuals);
  for (size_t i = 0; i < squares.rows - values; i++)
    krylov->residuals[values + i] -= linear->pins[i] * linear->targets[i];

  InnerResult result = krylov->space == SPACE_CONTROL
                           ? cg_solve(context, &squares, &linear->limits, step->controls,
                                      krylov->image, krylov->work)
                           : rpcg_solve(context, &squares, &linear->limits, krylov->stored,
                                        step->controls, krylov->image, krylov->work);
  vector_add(values, 1, krylov->image, step->change);
  if (step->states)
    tangent_run(tangent, step->controls, linear->defects, NULL, step->states);
  tangent_unscale(tangent, step->controls);
  step->inner_iterations = result.iterations;
  step->left = result.left;
}

double krylov_bytes(const View *view, KrylovSpace space) {
  return tangent_bytes(view) +
         8 * (2.0 * (double)tangent_rows(view, view->lower) + (double)work_size(view, space));
}

LinearSolver *krylov_new(Context *context, const View *view, KrylovSpace space) {
  size_t rows = tangent_rows(view, view->lower);
  Krylov made = {.solver = {.solve = solve, .free_precision = KRYLOV_FREE_PRECISION},
                 .space = space,
                 .tangent = tangent_new(context, view),
                 .stored = stored_residuals(view),
                 .residuals = context_doubles(context, rows, 1),
                 .image = context_doubles(context, rows, 1),
                 .work = context_doubles(context, work_size(view, space), 1)};
  return context_copy(context, &made, 1, sizeof made);
}
