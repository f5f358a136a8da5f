#include "methods/variational/reduced.h"

#include <cblas.h>
#include <lapacke.h>
#include <math.h>

#include "base/vector.h"
#include "methods/variational/tangent.h"

enum {
  LEAST_CONTROLS = 32,    /* with fewer, a filter's pass costs no more than a solve here */
  MOST_NUMBERS = 1 << 25, /* in all the matrices; a solve then takes about a second */
  BATCH = 64,             /* of tangents, and of the rows that are reflected at a time */
};

/* Matrices are column-major, with a column a control, as u of variational/tangent.h. A last column
 * holds residuals. */
typedef struct {
  LinearSolver solver;
  const Lagrangian *bounds;
  Tangent tangent;
  Evaluator *evaluator;
  size_t room;                    /* for constraints */
  double *observed, *constrained; /* the derivatives of the values, and of constrained states */
  double *root, *pinned_root;
  double *block, *work, *rows;
  double *state, *next;
} Reduced;

/* Those of the first node, and as many again where runs have left their bounds. */
static size_t most_constraints(const View *view) {
  size_t bounded = 0;
  for (size_t i = 0; i < view->size; i++)
    bounded += is_bounded(view, i);
  return size_mul(2, bounded);
}

static size_t batch_rows(const View *view) {
  return size_max(size_max(view->size, control_count(view)), view->timeline->most_per_node);
}

static double matrix_numbers(const View *view) {
  double columns = (double)control_count(view) + 1;
  return columns * ((double)view_value_count(view) + (double)most_constraints(view) + 2 * columns +
                    3 * BATCH);
}

bool reduced_suits(const View *view) {
  return !noise_rank(view) && control_count(view) >= LEAST_CONTROLS &&
         matrix_numbers(view) <= MOST_NUMBERS;
}

double reduced_bytes(const View *view) {
  return sizeof(Reduced) + tangent_bytes(view) + evaluator_bytes(view, BATCH) +
         8 * (matrix_numbers(view) + (double)view_value_count(view) +
              2.0 * BATCH * (double)batch_rows(view));
}

/* Takes the block's first `count` rows into a triangular root. */
static void reflect_block(Reduced *r, size_t count, double *root) {
  size_t columns = control_count(r->evaluator->view) + 1, panel = size_min(BATCH / 2, columns);
  if (count && !context_stopped(r->evaluator->context))
    LAPACKE_dtpqrt_work(LAPACK_COL_MAJOR, count, columns, 0, panel, root, columns, r->block, BATCH,
                        r->work, panel, r->work + BATCH * columns);
}

/* Fills `count` columns of both Jacobians, from the column `first`. */
static void run_batch(Reduced *r, const LinearProblem *linear, size_t first, size_t count) {
  Evaluator *e = r->evaluator;
  const View *view = e->view;
  size_t values = view_value_count(view), room = r->room, row = 0;
  const Constraint *c = r->bounds->begin;
  double *dz = r->state, *spare = r->next;
  vector_zero(control_count(view) * count, spare);
  for (size_t j = 0; j < count; j++)
    spare[(first + j) * count + j] = 1 / sqrt(linear->prior_precision[first + j]);
  prior_root(e, count, spare, dz);
  for (size_t k = 0; k < node_count(view) && !context_stopped(e->context); k++) {
    size_t node = view->first_node + k;
    const double *z = linear->states + k * view->size;
    if (k) {
      advance_tangent(e, node - 1, z - view->size, count, dz, spare);
      vector_copy(view->size * count, spare, dz);
    }
    Observations seen = observations_at(e, node);
    misfit_tangent(e, node, z, count, dz, spare);
    for (size_t i = 0; i < seen.count; i++)
      for (size_t j = 0; j < count; j++)
        r->observed[(first + j) * values + seen.offset + i] =
            spare[i * count + j] * (linear->weights ? linear->weights[seen.offset + i] : 1);
    for (; c < r->bounds->end && c->at<(k + 1) * view->size; row += c->weight> 0, c++)
      for (size_t j = 0; c->weight > 0 && j < count; j++)
        r->constrained[(first + j) * room + row] = dz[(c->at % view->size) * count + j];
  }
}

bool reduced_factor(LinearSolver *solver, const LinearProblem *linear) {
  Reduced *r = (Reduced *)solver;
  const View *view = r->evaluator->view;
  size_t n = control_count(view), values = view_value_count(view), constraints = 0;
  for (const Constraint *c = r->bounds->begin; c < r->bounds->end; c++)
    constraints += c->weight > 0;
  if (constraints > r->room)
    return false;
  for (size_t first = 0; first < n; first += BATCH)
    run_batch(r, linear, first, size_min(BATCH, n - first));
  matrix_identity(n + 1, r->root);
  for (size_t first = 0; first < values; first += BATCH) {
    size_t count = size_min(BATCH, values - first);
    for (size_t j = 0; j < n; j++)
      vector_copy(count, r->observed + j * values + first, r->block + j * BATCH);
    vector_zero(count, r->block + n * BATCH);
    reflect_block(r, count, r->root);
  }
  return true;
}

/* `states` are the changes that the defects alone make. */
static void reflect_pins(Reduced *r, const LinearProblem *linear, const double *states) {
  size_t n = control_count(r->evaluator->view), room = r->room;
  size_t row = 0, count = 0;
  for (const Constraint *c = r->bounds->begin; c<r->bounds->end; row += c->weight> 0, c++) {
    double pin = linear->pins[c->at];
    if (pin == 0)
      continue;
    for (size_t j = 0; j < n; j++)
      r->block[j * BATCH + count] = pin * r->constrained[j * room + row];
    r->block[n * BATCH + count] = pin * ((states ? states[c->at] : 0) - linear->targets[c->at]);
    if (++count == BATCH) {
      reflect_block(r, count, r->pinned_root);
      count = 0;
    }
  }
  reflect_block(r, count, r->pinned_root);
}

/* Without the pins the cost is ½|R u + c|² and a constant, where Rᵀ c is the gradient. */
static void solve(LinearSolver *solver, const LinearProblem *linear, Step *step) {
  Reduced *r = (Reduced *)solver;
  const View *view = r->evaluator->view;
  size_t n = control_count(view), values = view_value_count(view);
  double *c = r->pinned_root + n * (n + 1), *u = step->controls;
  LinearProblem unpinned = *linear;
  unpinned.pins = NULL;
  r->tangent.linear = &unpinned;
  vector_zero(values, r->rows);
  if (linear->defects)
    tangent_run(&r->tangent, NULL, linear->defects, r->rows, step->states);
  vector_add(values, 1, linear->residuals, r->rows);
  vector_copy((n + 1) * (n + 1), r->root, r->pinned_root);
  for (size_t j = 0; j < n; j++)
    c[j] = linear->prior_gradient[j] / sqrt(linear->prior_precision[j]) +
           vector_dot(values, r->observed + j * values, r->rows);
  cblas_dtrsv(CblasColMajor, CblasUpper, CblasTrans, CblasNonUnit, n, r->root, n + 1, c, 1);
  reflect_pins(r, linear, linear->defects ? step->states : NULL);
  vector_combine(n, -1, c, 0, c, u);
  cblas_dtrsv(CblasColMajor, CblasUpper, CblasNoTrans, CblasNonUnit, n, r->pinned_root, n + 1, u,
              1);
  tangent_run(&r->tangent, u, linear->defects, step->change, step->states);
  tangent_unscale(&r->tangent, u);
  r->tangent.linear = NULL;
  step->inner_iterations = 0;
  step->left = 0;
}

LinearSolver *reduced_new(Context *context, const View *view, const Lagrangian *bounds) {
  size_t columns = control_count(view) + 1;
  Reduced made = {.solver = {.solve = solve},
                  .bounds = bounds,
                  .room = most_constraints(view),
                  .tangent = tangent_new(context, view),
                  .evaluator = evaluator_new(context, view, BATCH),
                  .observed = context_doubles(context, columns, view_value_count(view)),
                  .constrained = context_doubles(context, columns, most_constraints(view)),
                  .root = context_doubles(context, columns, columns),
                  .pinned_root = context_doubles(context, columns, columns),
                  .block = context_doubles(context, columns, BATCH),
                  .work = context_doubles(context, columns, 2 * BATCH),
                  .rows = context_doubles(context, view_value_count(view), 1),
                  .state = context_doubles(context, batch_rows(view), BATCH),
                  .next = context_doubles(context, batch_rows(view), BATCH)};
  return context_copy(context, &made, 1, sizeof made);
}
