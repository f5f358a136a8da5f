/* The likelihood of the observations in Laplace's approximation, which is exact for a linear
 * problem: that of the problem linearised at the analysis, with every state and parameter
 * integrated out. */
#include <math.h>

#include "base/vector.h"
#include "diagnose/noise_levels.h"
#include "methods/variational/workspace.h"

enum { MOST_ROUNDS = 50, REFIT_ITERATIONS = 15, MOST_REFITS = 250 };
#define SETTLED_GAIN 1e-5
#define NOTABLE_GAIN 0.1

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
  const View *view = &w->view;
  size_t prior = view->prior.covariance->rank;
  double total = w->sweep_is_final ? 0 : -sweep(w);
  total += filter_log_likelihood(w->direct->filter);
  for (size_t node = view->first_node; node <= view->last_node; node++)
    total -= misfit_log_scale(w->evaluator, node);
  /* Reweighted squares have the slope of Huber's cost but not its height. */
  if (w->weights)
    total -= w->current.cost.observations -
             vector_dot(view_value_count(view), w->residuals, w->residuals) / 2;
  /* No prior counts as a density of 1, in place of the wide normal one that the filter took. */
  for (size_t back = 1; back <= view->prior.free_count; back++)
    total += log(view->prior.covariance->std[view->size - back]) +
             log(2 * M_PI / w->prior_precision[prior - back]) / 2;
  return total;
}

typedef struct {
  Workspace *w;
  double factor; /* of the model error, in which the controls are now whitened */
  size_t refits;
} Levels;

static bool adopt_levels(Levels *levels) {
  Workspace *w = levels->w;
  size_t prior = w->view.prior.covariance->rank;
  vector_scale(control_count(&w->view) - prior, levels->factor / w->view.model_error.factor,
               w->current.controls + prior);
  levels->factor = w->view.model_error.factor;
  w->sweep_is_final = false;
  return w->plan.moves_states ? iterate_measure(w->evaluator, &w->current)
                              : iterate_run(w->evaluator, &w->current, NULL, 0, NULL);
}

/* Holds the trajectory still while the levels change. */
static double likelihood_at_levels(void *self) {
  Levels *levels = self;
  return adopt_levels(levels) ? sweep_for_likelihood(levels->w) : NAN;
}

/* Lets it follow them. */
static double likelihood_after_refit(void *self) {
  Levels *levels = self;
  Workspace *w = levels->w;
  if (!adopt_levels(levels) || ++levels->refits > MOST_REFITS)
    return NAN;
  minimize(w,
           &(SearchBudget){.iterations = REFIT_ITERATIONS, .tolerance = 1e-9, .skips_kinks = true});
  w->sweep_is_final = false;
  return workspace_infeasibility(w, &w->current) < 1e-2 ? sweep_for_likelihood(w) : NAN;
}

static Ending minimize_logged(Workspace *w) {
  if (w->iterations >= w->plan.max_iterations)
    return (Ending){.reason = "max_iterations"};
  Ending ending = minimize(w, &(SearchBudget){w->plan.max_iterations - w->iterations,
                                              w->plan.tolerance, .logged = true});
  w->sweep_is_final = false;
  return ending;
}

static Ending alternate(Workspace *w, const Likelihood *likelihood) {
  for (int round = 0; round < MOST_ROUNDS; round++) {
    if (w->iterations >= w->plan.max_iterations)
      return (Ending){.reason = "max_iterations"};
    NoiseFit fit = noise_levels_fit(w->context, &w->view, likelihood);
    if (context_poll(w->context))
      return (Ending){.reason = "stopped"};
    Ending ending = minimize_logged(w);
    if (fit.converged && ending.converged && (w->view.linear || fit.gain < SETTLED_GAIN))
      return ending;
    if (!fit.converged && !(fit.gain > SETTLED_GAIN))
      break;
  }
  return (Ending){.reason = "noise_levels"};
}

/* With less model error the parameters explain more, which calls for less model error still. The
 * alternation can follow that far past the likelihood's maximum, so a small job also searches with
 * a new fit at every level, from the stated ones. Whichever is the more likely stays. */
static Ending search_with_refits(Levels *levels, Ending ending) {
  Workspace *w = levels->w;
  View *view = &w->view;
  Mark mark = context_mark(w->context);
  double *factors = context_doubles(w->context, view->stream_count, 1);
  if (!factors)
    return ending;
  double before = likelihood_at_levels(levels), factor = view->model_error.factor;
  for (size_t i = 0; i < view->stream_count; i++) {
    factors[i] = view->streams[i].factor;
    view->streams[i].factor = 1;
  }
  view->model_error.factor = 1;
  iterate_copy(view, &w->current, &w->best);
  noise_levels_fit(w->context, view,
                   &(Likelihood){likelihood_after_refit, levels, .scans = true, .rough = true});
  bool spent = levels->refits > MOST_REFITS;
  levels->refits = 0;
  if (likelihood_after_refit(levels) > before + NOTABLE_GAIN) {
    ending = minimize_logged(w);
    ending = spent ? (Ending){.reason = "noise_levels"} : ending;
  } else {
    iterate_swap(&w->current, &w->best);
    view->model_error.factor = levels->factor = factor;
    for (size_t i = 0; i < view->stream_count; i++)
      view->streams[i].factor = factors[i];
    workspace_linearize(w, 0, w->solver->free_precision);
    direct_filter(w->direct, &w->linear, w->scale);
  }
  context_release(w->context, mark);
  return ending;
}

static Likelihood held_still(Levels *levels) {
  return (Likelihood){.evaluate = likelihood_at_levels, .self = levels, .scans = true};
}

Ending estimate_noise(Workspace *w) {
  Levels levels = {.w = w, .factor = w->view.model_error.factor};
  Likelihood likelihood = held_still(&levels);
  Ending ending = alternate(w, &likelihood);
  if (plan_refits_noise(&w->plan, &w->view) && !workspace_over_solve_budget(w) &&
      !context_poll(w->context))
    ending = search_with_refits(&levels, ending);
  return ending;
}

void warn_of_vanishing_noise(Workspace *w) {
  Levels levels = {.w = w, .factor = w->view.model_error.factor};
  Likelihood likelihood = held_still(&levels);
  noise_levels_warn(w->context, &w->view, &likelihood);
}
