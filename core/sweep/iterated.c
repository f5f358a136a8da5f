#include "sweep/iterated.h"

#include <lapacke.h>

#include "base/vector.h"

/* The likelihood errs by the root of the gain that is left, which must therefore be very small. */
#define TOLERANCE 1e-13
enum { MOST_ITERATIONS = 200 };
/* A forecast that cannot give the counts is first moved to them, as if they had this error. */
#define TIGHT_ERROR 1e-3

struct Iterated {
  Filter *filter;
  size_t node, count;
  const double *forecast;
  double *xi, *step, *trial, *state;
  double *misfits, *weights, *residuals, *slopes;
  Update update; /* with the rows H S at the current ξ */
  Merit merit, trial_merit;
  double *matrix, *right, *work;
};

static size_t order_of(const View *view) {
  return size_min(view->timeline->most_per_node, filter_columns(view));
}

double iterated_bytes(const View *view) {
  double values = (double)view->timeline->most_per_node, columns = (double)filter_columns(view);
  return sizeof(Iterated) + 8 * ((values + columns) * ((double)order_of(view) + 3) + 4 * values +
                                 3 * columns + (double)view->size);
}

Iterated *iterated_new(Context *context, Filter *filter) {
  size_t values = filter->view->timeline->most_per_node, both = values + filter->columns;
  Iterated made = {.filter = filter,
                   .xi = context_doubles(context, filter->columns, 1),
                   .step = context_doubles(context, filter->columns, 1),
                   .trial = context_doubles(context, filter->columns, 1),
                   .state = context_doubles(context, filter->size, 1),
                   .misfits = context_doubles(context, values, 1),
                   .weights = context_doubles(context, values, 1),
                   .residuals = context_doubles(context, values, 1),
                   .slopes = context_doubles(context, values, 1),
                   .matrix = context_doubles(context, both, order_of(filter->view)),
                   .right = context_doubles(context, both, 1),
                   .work = context_doubles(context, both, 2)};
  return context_copy(context, &made, 1, sizeof made);
}

static double along(const Iterated *it, size_t i, const double *xi) {
  return vector_dot(it->filter->columns, it->update.rows + i * it->filter->stride, xi);
}

/* Leaves the state and the misfits at ξ. */
static Cost cost_at(Iterated *it, const double *xi) {
  const Filter *filter = it->filter;
  for (size_t i = 0; i < filter->size; i++)
    it->state[i] =
        it->forecast[i] + vector_dot(filter->columns, filter->root + i * filter->stride, xi);
  misfit(filter->evaluator, it->node, 1, it->state, it->misfits);
  Cost cost = {.background = vector_dot(filter->columns, xi, xi) / 2};
  misfit_add_cost(filter->evaluator, it->node, it->misfits, &cost);
  return cost;
}

/* The step to the minimum of ½|ξ|² + ½|b + A ξ|², for the weighted rows A. With few rows it is the
 * shortest solution of [A I] u = -b, and otherwise that of least squares in [A; I]. */
static void solve(Iterated *it) {
  size_t m = it->count, n = it->filter->columns, order = size_min(m, n), both = m + n;
  bool few = m < n;
  vector_zero(both * order, it->matrix);
  vector_zero(both, it->right);
  for (size_t i = 0; i < m; i++) {
    const double *row = it->update.rows + i * it->filter->stride;
    for (size_t j = 0; j < n; j++)
      it->matrix[few ? i * both + j : j * both + i] = it->weights[i] * row[j];
    it->right[i] = it->weights[i] * along(it, i, it->xi) - it->residuals[i];
  }
  for (size_t k = 0; k < order; k++)
    it->matrix[k * both + both - order + k] = 1;
  if (LAPACKE_dgels_work(LAPACK_COL_MAJOR, few ? 'T' : 'N', (int)both, (int)order, 1, it->matrix,
                         (int)both, it->right, (int)both, it->work, 2 * (int)both))
    vector_fill(n, NAN, it->right);
  vector_combine(n, 1, it->right, -1, it->xi, it->step);
}

static Cost linearize(Iterated *it) {
  Cost cost = cost_at(it, it->xi);
  it->update = filter_observe(it->filter, it->node, it->state);
  misfit_weigh(it->filter->evaluator, it->node, WEIGH_FOR_STEP, it->misfits, it->weights,
               it->residuals);
  solve(it);
  return cost;
}

static Merit current(void *self) {
  return ((Iterated *)self)->merit;
}

static StepShape find_step(void *self, const StepLimits *limits) {
  Iterated *it = self;
  size_t n = it->filter->columns;
  (void)limits;
  linearize(it);
  StepShape shape = {.slope = vector_dot(n, it->xi, it->step),
                     .length_square = vector_dot(n, it->step, it->step)};
  shape.curvature = shape.length_square;
  for (size_t i = 0; i < it->count; i++) {
    double change = it->weights[i] * along(it, i, it->step);
    shape.slope += it->residuals[i] * change;
    shape.curvature += change * change;
  }
  return shape;
}

/* A value that fits well still costs about a half. */
static Merit merit_at(Iterated *it, const double *xi) {
  Cost cost = cost_at(it, xi);
  Merit merit = cost_merit(&cost);
  return (Merit){.cost = merit.cost + 0.5,
                 .offset = isfinite(cost_total(&cost)) ? merit.offset : INFINITY};
}

static double try_step(void *self, double length, double penalty) {
  Iterated *it = self;
  vector_combine(it->filter->columns, 1, it->xi, length, it->step, it->trial);
  it->trial_merit = merit_at(it, it->trial);
  return merit_value(it->trial_merit, penalty);
}

static void end_search(void *self, bool accepted) {
  Iterated *it = self;
  if (!accepted)
    return;
  vector_copy(it->filter->columns, it->trial, it->xi);
  it->merit = it->trial_merit;
}

/* As when a trend has carried a mean below zero. Aims a little inside the range of each count. */
static void move_to_values(Iterated *it) {
  Filter *filter = it->filter;
  Evaluator *e = filter->evaluator;
  it->update = filter_room(filter, it->count);
  departure(e, it->node, 1, it->forecast, it->residuals);
  departure_tangent(e, it->node, it->forecast, filter->stride, filter->root, it->update.rows);
  for (size_t i = 0; i < it->count; i++) {
    it->weights[i] = isfinite(it->misfits[i]) ? 0 : 1 / TIGHT_ERROR;
    it->residuals[i] = it->weights[i] > 0
                           ? it->weights[i] * (it->residuals[i] + copysign(0.5, it->residuals[i]))
                           : 0;
  }
  solve(it);
  try_step(it, 1, 0);
  end_search(it, true);
}

/* The slopes are those after the last step, so that the update lands on its end. */
static void update_at_minimum(Iterated *it) {
  Filter *filter = it->filter;
  Cost cost = linearize(it);
  for (size_t i = 0; i < it->count; i++)
    it->slopes[i] = it->weights[i] * (it->residuals[i] + it->weights[i] * along(it, i, it->step));
  misfit_weigh(filter->evaluator, it->node, WEIGH_FOR_ERRORS, it->misfits, it->weights,
               it->residuals);
  vector_add(filter->columns, 1, it->step, it->xi);
  double squares = 0;
  for (size_t i = 0; i < it->count; i++) {
    double left = it->weights[i] > 0 ? it->slopes[i] / it->weights[i] : 0;
    squares += left * left / 2;
    it->residuals[i] = left - it->weights[i] * along(it, i, it->xi);
  }
  vector_zero(it->count, it->update.residuals);
  filter_weigh(filter, it->update, it->weights);
  vector_copy(it->count, it->residuals, it->update.residuals);
  filter->innovation_cost +=
      cost_total(&cost) - squares - vector_dot(filter->columns, it->xi, it->xi) / 2;
  filter->excess += cost.excess;
  filter_update(filter, it->update);
}

Status iterated_update(Iterated *it, size_t node, const double *forecast) {
  Filter *filter = it->filter;
  Context *context = filter->context;
  it->node = node;
  it->forecast = forecast;
  it->count = observations_at(filter->evaluator, node).count;
  vector_zero(filter->columns, it->xi);
  it->merit = merit_at(it, it->xi);
  if (!vector_finite(it->count, it->misfits))
    move_to_values(it);
  if (misfit_check(context, filter->evaluator, node, 1, it->misfits))
    return context->status;
  GaussNewton search = {.self = it,
                        .current = current,
                        .find_step = find_step,
                        .try_step = try_step,
                        .end_search = end_search,
                        .tolerance = TOLERANCE,
                        .max_iterations = MOST_ITERATIONS};
  DampingRule rule = damping_fixed(0);
  gauss_newton_minimize(context, &search, &rule);
  update_at_minimum(it);
  return context->status;
}
