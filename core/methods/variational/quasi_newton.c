/* L-BFGS on the whitened controls, with the gradient from one adjoint run. It knows no bounds: once
 * a run meets one, rpcg takes over for good. */
#include <math.h>

#include "base/vector.h"
#include "methods/variational/workspace.h"
#include "optimize/lbfgs.h"

enum { PAIRS = 10 };
/* Where no step gains anything, a bound below this share of the cost is put down to rounding. */
#define ROUNDING_GAIN 1e-6

typedef struct {
  Workspace *w;
  const SearchBudget *budget;
  Tangent tangent;
  bool met_bound;
} Descent;

double quasi_newton_bytes(const View *view) {
  return lbfgs_bytes(control_count(view), PAIRS) + tangent_bytes(view);
}

static double evaluate(void *self, const double *controls, double *gradient) {
  Descent *descent = self;
  Workspace *w = descent->w;
  if (!iterate_run(w->evaluator, &w->current, controls, 0, controls))
    return INFINITY;
  descent->met_bound = descent->met_bound || w->current.broken;
  if (w->current.broken)
    return INFINITY;
  workspace_linearize(w, 0, 1);
  vector_fill(w->view.prior.covariance->rank, 1, w->prior_precision);
  adjoint_run(&descent->tangent, w->linear.residuals, 1, gradient);
  return cost_total(&w->current.cost);
}

/* The priors alone give the cost a curvature of 1, so half the squared gradient bounds the gain
 * that is left. With no prior there is no such bound, and the test is a hundred times finer. */
static double gain_left(const Workspace *w, double gradient_norm) {
  return gradient_norm * gradient_norm / 2 * (w->view.prior.free_count ? 100 : 1);
}

static bool converged(void *self, const LbfgsIterate *iterate) {
  Descent *descent = self;
  Workspace *w = descent->w;
  if (descent->budget->logged && iterate->iteration > 0)
    context_progress(w->context, &(Progress){.iteration = ++w->iterations,
                                             .cost = iterate->value,
                                             .gradient_norm = iterate->gradient_norm});
  return descent->met_bound ||
         gain_left(w, iterate->gradient_norm) <=
             negligible_gain(cost_merit(&w->current.cost).cost, descent->budget->tolerance);
}

/* L-BFGS moves controls alone, so a guess with defects becomes the run that follows it best. */
static void start_from_a_run(Workspace *w) {
  iterate_copy(&w->view, &w->current, &w->trial);
  bool follows = iterate_follow(w->evaluator, &w->trial, false, w->vector);
  bool runs = iterate_run(w->evaluator, &w->current, NULL, 0, NULL);
  if (follows && (!runs || cost_total(&w->trial.cost) < cost_total(&w->current.cost)))
    iterate_swap(&w->current, &w->trial);
}

static Ending finish_within_bounds(Workspace *w, SearchBudget budget, size_t spent) {
  w->plan.solver = SOLVER_RPCG;
  budget.iterations -= spent;
  iterate_run(w->evaluator, &w->current, w->trial.controls, 0, w->trial.controls);
  return minimize_incrementally(w, &budget);
}

Ending quasi_newton(Workspace *w, const SearchBudget *budget) {
  Context *context = w->context;
  if (w->current.broken)
    start_from_a_run(w);
  Mark mark = context_mark(context);
  Descent descent = {w, budget, tangent_new(context, &w->view), false};
  descent.tangent.linear = &w->linear;
  Lbfgs lbfgs = {.size = control_count(&w->view),
                 .pairs = PAIRS,
                 .max_iterations = budget->iterations,
                 .evaluate = evaluate,
                 .converged = converged,
                 .self = &descent};
  LbfgsResult result = {.stop = LBFGS_INTERRUPTED};
  vector_copy(lbfgs.size, w->current.controls, w->trial.controls);
  if (!context->status)
    result = lbfgs_minimize(context, &lbfgs, w->trial.controls);
  context_release(context, mark);
  if (descent.met_bound && !context->status)
    return finish_within_bounds(w, *budget, result.iterations);
  if (result.stop == LBFGS_CONVERGED)
    return (Ending){.converged = true, .reason = "gradient"};
  if (!iterate_run(w->evaluator, &w->current, w->trial.controls, 0, w->trial.controls))
    w->current.cost.observations = INFINITY;
  if (result.stop == LBFGS_STALLED &&
      gain_left(w, result.gradient_norm) <= ROUNDING_GAIN * result.value + 1e-16)
    return (Ending){.converged = true, .reason = "rounding"};
  return (Ending){.reason = result.stop == LBFGS_ITERATIONS   ? "max_iterations"
                            : result.stop == LBFGS_NOT_FINITE ? "not_finite"
                                                              : "stalled"};
}
