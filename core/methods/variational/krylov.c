/* Solves the linear problem by conjugate gradients, in control or in observation space. No
 * limited-memory preconditioner is carried from one step to the next, since it costs iterations on
 * states of the size for which these solvers are used. */
#include "base/vector.h"
#include "methods/variational/tangent.h"

/* Stored residuals may take as much as one trajectory, or this many numbers if that is more. */
enum { MOST_STORED = 300, STORED_NUMBERS = 1 << 19 };

typedef struct {
  LinearSolver solver;
  KrylovSpace space;
  Tangent tangent;
  double *residuals, *image, *work;
} Krylov;

static size_t most_rows(const View *view) {
  return size_add(view_value_count(view), view->lower ? state_count(view) : 0);
}

static size_t stored_residuals(const View *view, size_t rows) {
  size_t room = size_max(state_count(view), STORED_NUMBERS) / 2 / size_add(rows, 1);
  return size_min(size_min(room, MOST_STORED), size_min(size_add(rows, 1), control_count(view)));
}

/* With bounds the rows vary in number, and fewer rows may store more residuals. */
static size_t work_size(const View *view, KrylovSpace space) {
  size_t rows = most_rows(view);
  if (space == SPACE_CONTROL)
    return cg_work(control_count(view), rows);
  size_t stored = stored_residuals(view, view_value_count(view));
  return size_min(rpcg_work(rows, view->lower ? MOST_STORED : stored),
                  size_add(rpcg_work(rows, 0), size_max(state_count(view), STORED_NUMBERS)));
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
  for (size_t at = 0, row = values; row < squares.rows; at++)
    if (linear->pins[at] != 0)
      krylov->residuals[row++] -= linear->pins[at] * linear->targets[at];

  InnerResult result =
      krylov->space == SPACE_CONTROL
          ? cg_solve(context, &squares, &linear->limits, step->controls, krylov->image,
                     krylov->work)
          : rpcg_solve(context, &squares, &linear->limits, stored_residuals(view, squares.rows),
                       step->controls, krylov->image, krylov->work);
  vector_add(values, 1, krylov->image, step->change);
  if (step->states)
    tangent_run(tangent, step->controls, linear->defects, NULL, step->states);
  tangent_unscale(tangent, step->controls);
  step->inner_iterations = result.iterations;
  step->left = result.left;
}

double krylov_bytes(const View *view, KrylovSpace space) {
  return tangent_bytes(view) + 8 * (2.0 * (double)most_rows(view) + (double)work_size(view, space));
}

LinearSolver *krylov_new(Context *context, const View *view, KrylovSpace space) {
  size_t rows = most_rows(view);
  Krylov made = {.solver = {.solve = solve, .free_precision = KRYLOV_FREE_PRECISION},
                 .space = space,
                 .tangent = tangent_new(context, view),
                 .residuals = context_doubles(context, rows, 1),
                 .image = context_doubles(context, rows, 1),
                 .work = context_doubles(context, work_size(view, space), 1)};
  return context_copy(context, &made, 1, sizeof made);
}
