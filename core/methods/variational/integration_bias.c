/* An integration error too small to see between two observations adds up over many, and the
 * parameters absorb it. A pass of the filter over the problem linearised at the analysis measures
 * by how much. */
#include <math.h>

#include "base/vector.h"
#include "diagnose/integration.h"
#include "methods/variational/workspace.h"

static bool applies(const View *view, const Plan *plan) {
  return view->model->refined && view->estimated_count && plan->errors == ERRORS_EXACT &&
         !view->part.windows;
}

static size_t refined_work(const View *view) {
  const Function *refined = view->model->refined;
  return refined->kind->work(refined, 1);
}

double biases_bytes(const View *view, const Plan *plan) {
  return applies(view, plan) ? 8 * (double)refined_work(view) : 0;
}

/* The linear problem with no gradient and no residuals, for which the trial iterate lends its
 * zeros. */
static LinearProblem at_rest(Workspace *w) {
  workspace_linearize(w, 0, w->direct->solver.free_precision);
  vector_zero(control_count(&w->view), w->trial.controls);
  vector_zero(view_value_count(&w->view), w->trial.misfits);
  LinearProblem linear = w->linear;
  linear.defects = NULL;
  linear.prior_gradient = linear.noise_gradient = w->trial.controls;
  linear.residuals = w->trial.misfits;
  return linear;
}

static double covariance_of(const Spread *spread, size_t i, size_t j) {
  return vector_dot(spread->columns, spread->matrix + i * spread->columns,
                    spread->matrix + j * spread->columns);
}

/* The parameter that `shift` moves by the most standard deviations; NULL if none passes `most`. */
static const char *most_moved(const View *view, const Spread *spread, const double *shift,
                              double *most) {
  const char *name = NULL;
  for (size_t i = view->model->size; i < view->size; i++) {
    double moved = fabs(shift[i]) / sqrt(covariance_of(spread, i, i));
    if (moved > *most && isfinite(moved)) {
      *most = moved;
      name = view->model->parameters[view->estimated[i - view->model->size]].name;
    }
  }
  return name;
}

/* What a halved integrator step adds to each step of the analysis. */
static void find_integration_errors(Workspace *w, double *work, double *errors) {
  const View *view = &w->view;
  const Function *refined = view->model->refined;
  size_t size = view->size;
  vector_zero(state_count(view), errors);
  for (size_t k = 1; k < node_count(view) && !context_stopped(w->context); k++) {
    const double *z = w->current.states + (k - 1) * size;
    double *error = errors + k * size;
    if (view_node(view, view->first_node + k - 1).jumps)
      continue;
    advance(w->evaluator, view->first_node + k - 1, 1, z, w->vector);
    vector_copy(size, w->vector, error);
    Call call = evaluator_call(w->evaluator, view->first_node + k - 1, 1, z);
    call.work = work;
    refined->kind->value(refined, &call, 1, z, error);
    view_clamp(view, 1, error);
    view_clamp(view, 1, w->vector);
    vector_add(size, -1, w->vector, error);
  }
}

void warn_of_integration_bias(Workspace *w, const Spread *spread) {
  if (!applies(&w->view, &w->plan))
    return;
  Mark mark = context_mark(w->context);
  double *work = context_doubles(w->context, refined_work(&w->view), 1);
  if (w->context->status)
    return;
  find_integration_errors(w, work, w->trial.states);
  context_release(w->context, mark);
  LinearProblem linear = at_rest(w);
  linear.defects = w->trial.states;
  direct_filter(w->direct, &linear, NULL);
  double most = TOLERATED_INTEGRATION_BIAS;
  const char *name = most_moved(&w->view, spread, w->direct->filter->shift, &most);
  warn_of_parameter_bias(w->context, name, most);
}
