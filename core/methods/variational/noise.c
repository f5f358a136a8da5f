/* The likelihood of the observations in Laplace's approximation, which is exact for a linear
 * problem: that of the problem linearised at the analysis, with every state and parameter
 * integrated out. */
#include <math.h>

#include "base/vector.h"
#include "diagnose/noise_levels.h"
#include "methods/variational/workspace.h"

enum { MOST_ROUNDS = 50 };
#define SETTLED_GAIN 1e-5

/* Returns what the bounds add to the least cost, which the filter would find beyond them. */
static double sweep(Workspace *w) {
  const Filter *filter = w->direct->filter;
  workspace_linearize(w, 0, w->direct->solver.free_precision);
  LinearProblem held = w->linear;
  bool holds = w->bounds && bounds_hold(w, &held);
  if (holds)
    direct_filter(w->direct, &held, NULL);
  double held_cost = filter->innovation_cost;
  direct_filter(w->direct, &w->linear, NULL);
  return holds ? held_cost - filter->innovation_cost : 0;
}

double sweep_for_likelihood(Workspace *w) {
  const Problem *problem = &w->problem;
  size_t prior = problem->prior.covariance->rank;
  double total = w->sweep_is_final ? 0 : -sweep(w);
  total += filter_log_likelihood(w->direct->filter);
  for (size_t node = problem->first_node; node <= problem->last_node; node++)
    total -= misfit_log_scale(w->evaluator, node);
  /* Reweighted squares have the slope of Huber's cost but not its height. */
  if (w->weights)
    total -= w->current.cost.observations -
             vector_dot(problem_value_count(problem), w->residuals, w->residuals) / 2;
  /* No prior counts as a density of 1, in place of the wide normal one that the filter took. */
  for (size_t back = 1; back <= problem->prior.free_count; back++)
    total += log(problem->prior.covariance->std[problem->size - back]) +
             log(2 * M_PI / w->prior_precision[prior - back]) / 2;
  return total;
}

typedef struct {
  Workspace *w;
  double factor; /* of the model error, in which the controls are now whitened */
} Levels;

/* Holds the trajectory still while the levels change. */
static double likelihood_at_levels(void *self) {
  Levels *levels = self;
  Workspace *w = levels->w;
  size_t prior = w->problem.prior.covariance->rank;
  vector_scale(control_count(&w->problem) - prior, levels->factor / w->problem.model_error.factor,
               w->current.controls + prior);
  levels->factor = w->problem.model_error.factor;
  if (!(w->plan.moves_states ? iterate_measure(w->evaluator, &w->current)
                             : iterate_run(w->evaluator, &w->current, NULL, 0, NULL)))
    return NAN;
  return sweep_for_likelihood(w);
}

Ending estimate_noise(Workspace *w) {
  Levels levels = {w, w->problem.model_error.factor};
  Likelihood likelihood = {.evaluate = likelihood_at_levels, .self = &levels, .scans = true};
  for (int round = 0; round < MOST_ROUNDS; round++) {
    if (w->iterations >= w->plan.max_iterations)
      return (Ending){.reason = "max_iterations"};
    w->sweep_is_final = false;
    NoiseFit fit = noise_levels_fit(w->context, &w->problem, &likelihood);
    if (context_poll(w->context))
      return (Ending){.reason = "stopped"};
    Effort effort = {w->plan.max_iterations - w->iterations, w->plan.tolerance, .logged = true};
    Ending ending = minimize(w, &effort);
    if (fit.converged && ending.converged && (w->problem.linear || fit.gain < SETTLED_GAIN)) {
      w->sweep_is_final = false;
      noise_levels_warn(w->context, &w->problem, &likelihood);
      return ending;
    }
    if (!fit.converged && !(fit.gain > SETTLED_GAIN))
      break;
  }
  return (Ending){.reason = "noise_levels"};
}
