/* The likelihood of the observations in Laplace's approximation, which is exact for a linear
 * problem: that of the problem linearised at the analysis, with every state and parameter
 * integrated out. */
#include <math.h>

#include "base/vector.h"
#include "methods/variational/workspace.h"

/* Returns what the bounds add to the least cost, which the filter would find beyond them. */
static double sweep(Workspace *w) {
  const Filter *filter = w->direct->filter;
  workspace_linearize_for_errors(w, &w->direct->solver);
  LinearProblem held = w->linear;
  bool holds = w->bounds && bounds_hold(w, &held);
  if (holds)
    direct_filter(w->direct, &held, NULL);
  double held_cost = filter->innovation_cost;
  direct_filter(w->direct, &w->linear, NULL);
  return holds ? held_cost - filter->innovation_cost : 0;
}

double sweep_for_likelihood(Workspace *w) {
  const View *view = &w->view;
  size_t prior = view->prior.covariance->rank;
  double total = w->sweep_is_final ? 0 : -sweep(w);
  total += filter_log_likelihood(w->direct->filter);
  for (size_t node = view->first_node; node <= view->last_node; node++)
    total -= misfit_log_scale(w->evaluator, node);
  /* Reweighted squares have the slope of the cost but not its height. */
  if (w->weights)
    total -= w->current.cost.observations -
             vector_dot(view_value_count(view), w->residuals, w->residuals) / 2;
  /* No prior counts as a density of 1, in place of the wide normal one that the filter took. */
  for (size_t back = 1; back <= view->prior.free_count; back++)
    total += log(view->prior.covariance->std[view->size - back]) +
             log(2 * M_PI / w->prior_precision[prior - back]) / 2;
  return total;
}
