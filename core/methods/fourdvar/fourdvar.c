/* Strong- and weak-constraint 4D-Var. variational/workspace.h lists its stages. */
#include <math.h>

#include "methods/checkpoint/checkpoint.h"
#include "methods/fit/passes.h"
#include "methods/variational/workspace.h"
#include "posterior/gate.h"

extern const Method method_kalman_filter;

/* The search at other values of the parameters starts near its minimum. The curvature there, and so
 * the likelihood, errs by the root of the gain that is left, which must therefore be very small. */
#define REFIT_TOLERANCE 1e-12
enum { REFIT_ITERATIONS = 50 };
/* Defects of this length, in standard deviations, leave a likelihood that means nothing. */
#define BROKEN 1e-2

static double bytes(const Task *task) {
  Plan plan = plan_for(task);
  if (plan.checkpoints)
    return checkpoint_bytes(task->view);
  bool refits = task->view->conditional && (!task->view->linear || task->view->at_mode);
  return workspace_bytes(task->view, &plan) +
         (refits ? iterate_bytes(task->view, plan.moves_states) : 0);
}

static double reserve(const Task *task) {
  return plan_for(task).checkpoints ? checkpoint_reserve(task->view) : 0;
}

static Status run(Context *context, const Task *task, const Output *output, Outcome *outcome) {
  Plan plan = plan_for(task);
  if (plan.checkpoints)
    return checkpoint_run(context, task->view, &plan, output, outcome);
  Workspace *w = workspace_new(context, task->view, &plan);
  return w ? workspace_deliver(w, search_for_minimum(w), output, outcome) : context->status;
}

/* Laplace's approximation at the most probable trajectory. */
typedef struct {
  Likelihood likelihood;
  const View *view;
  Workspace *w;
  Iterate kept;
  Ending ending; /* of the last search */
} Laplace;

static bool refit(Laplace *l, bool afresh) {
  Workspace *w = l->w;
  w->view.model_error.factor = l->view->model_error.factor;
  w->view.innovations = l->view->innovations;
  w->iterations = 0;
  if (afresh) {
    search_for_minimum(w);
  } else {
    iterate_copy(&w->view, &l->kept, &w->current);
    if (!iterate_renew(w))
      return false;
  }
  if (!w->context->status)
    l->ending =
        minimize(w, &(SearchBudget){REFIT_ITERATIONS, REFIT_TOLERANCE, .skips_kinks = true});
  w->sweep_is_final = false;
  return !w->context->status && workspace_infeasibility(w, &w->current) < BROKEN;
}

/* By Bayes' rule, what turns a likelihood that integrates out the profiled unknowns into the one at
 * their mode. */
static double profiling_term(const Workspace *w, const Spread *spread) {
  return w->view.profiled ? log_density_at_mode(w->context, &w->view, spread, w->view.profiled) : 0;
}

static double log_likelihood(Workspace *w) {
  double total = sweep_for_likelihood(w);
  Mark mark = context_mark(w->context);
  Spread spread = w->view.profiled ? filter_spread(w->context, w->direct->filter) : (Spread){0};
  total += w->context->status ? NAN : profiling_term(w, &spread);
  context_release(w->context, mark);
  return total;
}

/* With every term that depends on what is held. The sweep gives the innovations. */
static double cost_at_mode(Workspace *w) {
  const View *view = &w->view;
  double total = cost_total(&w->current.cost);
  sweep_for_likelihood(w);
  for (size_t node = view->first_node; node <= view->last_node; node++)
    total += misfit_log_scale(w->evaluator, node);
  for (size_t i = view->model->size; i + view->prior.free_count < view->size; i++)
    total += log(view->prior.covariance->std[i]);
  return total;
}

static double evaluate(Likelihood *self, bool afresh) {
  Laplace *l = (Laplace *)self;
  Audience audience = context_mute(l->w->context);
  double value = !refit(l, afresh)  ? NAN
                 : l->view->at_mode ? cost_at_mode(l->w)
                                    : -log_likelihood(l->w);
  context_unmute(l->w->context, audience);
  return value;
}

static void keep(Likelihood *self) {
  Laplace *l = (Laplace *)self;
  iterate_copy(&l->w->view, &l->w->current, &l->kept);
}

static Status estimate(Likelihood *self, const Output *output, Outcome *outcome) {
  Laplace *l = (Laplace *)self;
  Workspace *w = l->w;
  if (!refit(l, false) && !outcome)
    iterate_copy(&w->view, &l->kept, &w->current);
  if (outcome) {
    if (!l->ending.converged && !w->context->status)
      l->ending =
          minimize(w, &(SearchBudget){w->plan.max_iterations, w->plan.tolerance, .logged = false});
    if (!workspace_deliver(w, l->ending, output, outcome) && outcome->spread.kind == SPREAD_ROOT)
      outcome->log_likelihood += profiling_term(w, &outcome->spread);
    return w->context->status;
  }
  for (size_t k = 0; k < node_count(&w->view) && !w->context->status; k++)
    output->take(output->self, w->view.first_node + k,
                 &(Estimate){.mean = w->current.states + k * w->view.size});
  return w->context->status;
}

static Likelihood *likelihood(Context *context, const Method *method, const Task *task) {
  const View *view = task->view;
  if (view->linear && !view->at_mode)
    return likelihood_by_passes(context, method, task, &method_kalman_filter,
                                filter_has_innovations(view));
  Plan plan = plan_for(task);
  plan.starts = (StartWish){0};
  Laplace made = {.likelihood = {evaluate, keep, estimate, NULL,
                                 view_has_kinks(view) || view_bounds_states(view) ? NOISE_OF_KINKS
                                                                                  : NOISE_OF_SEARCH,
                                 filter_has_innovations(view)},
                  .view = view,
                  .w = workspace_new(context, view, &plan),
                  .kept = iterate_new(context, view, plan.moves_states)};
  return context_copy(context, &made, 1, sizeof made);
}

const Method method_4dvar = {
    .name = "4dvar",
    .summary = "the most probable trajectory: strong constraint, or weak with model_error",
    .options = variational_options,
    .option_count = VARIATIONAL_OPTIONS,
    .traits = TAKES_FREE_PARAMETERS | TAKES_BOUNDS | TAKES_HUBER | TAKES_DISTRIBUTIONS |
              TAKES_GATING | TAKES_NOISE_ESTIMATION | TAKES_CYCLE | SEEKS_MODE | GATES_BEFOREHAND |
              RUNS_FORWARD,
    .check = plan_check,
    .bytes = bytes,
    .reserve = reserve,
    .run = run,
    .likelihood = likelihood,
};
