/* The linear problem is a Kalman smoother's: the controls have the mean -gradient/precision and the
 * variance 1/precision, the defects are known forcings, and a pin is one more observation. */
#include <math.h>

#include "base/vector.h"
#include "methods/variational/linear.h"

static void begin(DirectSolver *direct, const LinearProblem *linear) {
  Filter *filter = direct->filter;
  for (size_t i = 0; i < filter->view->prior.covariance->rank; i++) {
    direct->scales[i] = 1 / sqrt(linear->prior_precision[i]);
    direct->forcing[i] = -linear->prior_gradient[i] / linear->prior_precision[i];
  }
  filter_begin(filter, direct->scales);
  prior_root(filter->evaluator, 1, direct->forcing, filter->shift);
}

static void predict(DirectSolver *direct, const LinearProblem *linear, size_t k) {
  Filter *filter = direct->filter;
  size_t node = filter->view->first_node + k, rank = noise_rank(filter->view);
  const double *z = linear->states + k * filter->size,
               *gradient = linear->noise_gradient + k * rank;
  filter_predict(filter, node, z, 1, 1 / sqrt(linear->noise_precision));
  advance_tangent(filter->evaluator, node, z, 1, filter->shift, direct->spare);
  vector_combine(rank, -1 / linear->noise_precision, gradient, 0, gradient, direct->forcing);
  noise_add_root(filter->evaluator, node, 1, direct->forcing, direct->spare);
  vector_copy(filter->size, direct->spare, filter->shift);
}

static void observe(Filter *filter, const LinearProblem *linear, size_t k) {
  size_t node = filter->view->first_node + k;
  const double *z = linear->states + k * filter->size;
  Observations seen = observations_at(filter->evaluator, node);
  if (!seen.count)
    return;
  Update update = filter_observe(filter, node, z);
  misfit_tangent(filter->evaluator, node, z, 1, filter->shift, update.residuals);
  if (linear->weights)
    filter_weigh(filter, update, linear->weights + seen.offset);
  vector_add(seen.count, 1, linear->residuals + seen.offset, update.residuals);
  filter_update(filter, update);
}

static void pin(Filter *filter, const double *pins, const double *targets) {
  size_t count = 0, stride = filter->stride;
  for (size_t i = 0; i < filter->size; i++)
    count += pins[i] != 0;
  Update update = filter_room(filter, count);
  for (size_t i = 0, row = 0; i < filter->size; i++) {
    if (pins[i] == 0)
      continue;
    const double *root = filter->root + i * stride;
    vector_combine(stride, pins[i], root, 0, root, update.rows + row * stride);
    update.residuals[row++] = pins[i] * (filter->shift[i] - targets[i]);
  }
  filter_update(filter, update);
}

void direct_filter(DirectSolver *direct, const LinearProblem *linear, double *scale) {
  Filter *filter = direct->filter;
  size_t size = filter->size;
  for (size_t k = 0; k < node_count(filter->view) && !context_stopped(filter->context); k++) {
    if (k == 0)
      begin(direct, linear);
    else
      predict(direct, linear, k - 1);
    if (linear->defects)
      vector_add(size, 1, linear->defects + k * size, filter->shift);
    observe(filter, linear, k);
    if (linear->pins)
      pin(filter, linear->pins + k * size, linear->targets + k * size);
    if (scale)
      filter_std(filter, scale + k * size);
    filter_mark(filter);
  }
}

static void solve(LinearSolver *solver, const LinearProblem *linear, Step *step) {
  DirectSolver *direct = (DirectSolver *)solver;
  const View *view = direct->filter->view;
  Evaluator *e = direct->filter->evaluator;
  size_t size = view->size, rank = noise_rank(view);
  direct_filter(direct, linear, step->scale);
  smoother_begin(direct->smoother, false);
  step->inner_iterations = 0;
  step->left = 0;
  for (size_t k = node_count(view); k-- > 0;) {
    if (context_stopped(e->context))
      return;
    double *dz = step->states + k * size, *dv = step->controls + control_offset(view, k);
    smoother_shift(direct->smoother, dz);
    smoother_back(direct->smoother, dv);
    if (k > 0)
      vector_combine(rank, 1 / sqrt(linear->noise_precision), dv, -1 / linear->noise_precision,
                     linear->noise_gradient + (k - 1) * rank, dv);
    Observations seen = observations_at(e, view->first_node + k);
    double *change = step->change + seen.offset;
    misfit_tangent(e, view->first_node + k, linear->states + k * size, 1, dz, change);
    for (size_t j = 0; linear->weights && j < seen.count; j++)
      change[j] *= linear->weights[seen.offset + j];
  }
  for (size_t i = 0; i < view->prior.covariance->rank; i++)
    step->controls[i] = direct->scales[i] * step->controls[i] -
                        linear->prior_gradient[i] / linear->prior_precision[i];
}

double direct_bytes(const View *view, FilterUse use) {
  double prior = (double)view->prior.covariance->rank;
  return filter_bytes(view, use) +
         8 * (prior + (double)view->size + fmax(prior, (double)noise_rank(view)));
}

DirectSolver *direct_new(Context *context, const View *view, FilterUse use) {
  size_t prior = view->prior.covariance->rank;
  DirectSolver made = {.solver = {.solve = solve, .free_precision = 1e-8},
                       .filter = filter_new(context, view, use),
                       .scales = context_doubles(context, prior, 1),
                       .spare = context_doubles(context, view->size, 1),
                       .forcing = context_doubles(context, size_max(prior, noise_rank(view)), 1)};
  if (made.filter && use != FILTER_FORWARD)
    made.smoother = smoother_new(context, made.filter, use == FILTER_SMOOTHED_WITH_STD);
  return context_copy(context, &made, 1, sizeof made);
}
