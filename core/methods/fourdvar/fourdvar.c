/* Strong- and weak-constraint 4D-Var. workspace.h lists its stages. */
#include <math.h>
#include <stdlib.h>

#include "base/vector.h"
#include "methods/checkpoint/checkpoint.h"
#include "methods/variational/gating.h"
#include "methods/variational/workspace.h"
#include "posterior/gate.h"

static double bytes(const Task *task) {
  Plan plan = plan_for(task);
  return plan.checkpoints ? checkpoint_bytes(task->view) : workspace_bytes(task->view, &plan);
}

static double reserve(const Task *task) {
  return plan_for(task).checkpoints ? checkpoint_reserve(task->view) : 0;
}

/* The cost reported must be that of the trajectory returned, so defects that are more than
 * rounding are given up: the states become the nearest run of the model. */
static void close_defects(Workspace *w, const Ending *ending) {
  if (!w->current.broken || ending->converged)
    return;
  iterate_copy(&w->view, &w->current, &w->trial);
  if (!iterate_follow(w->evaluator, &w->trial, false, w->vector)) {
    context_warn(w->context, "the trajectory does not satisfy the model, so its cost is too low");
    return;
  }
  iterate_swap(&w->current, &w->trial);
  if (!w->view.lower)
    return;
  iterate_run(w->evaluator, &w->current, NULL, 0, NULL);
  if (workspace_infeasibility(w, &w->current) > 1e-3)
    context_warn(w->context, "no run of the model was found within the bounds: the trajectory is "
                             "cut off at them, and its cost is too low");
}

static Status gate_observations(Workspace *w) {
  if (!w->extended || !view_gates(&w->view))
    return gate_by_sampling(w->context, &w->view);
  w->extended->gates = true;
  for (size_t k = 0; k < node_count(&w->view) && !w->context->status; k++)
    extended_step(w->context, w->extended, w->view.first_node + k);
  w->extended->gates = false;
  return w->context->status;
}

static int by_size(const void *a, const void *b) {
  return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

/* The misfits' spread by their median, which outliers do not move, over that by their squares. */
static double robust_share(Workspace *w) {
  double *sizes = w->trial.misfits;
  size_t count = 0;
  for (size_t i = 0; i < view_value_count(&w->view); i++)
    if (w->current.misfits[i] != 0)
      sizes[count++] = fabs(w->current.misfits[i]);
  if (!count)
    return 1;
  qsort(sizes, count, sizeof *sizes, by_size);
  return fmin(1, sizes[count / 2] / 0.6745 / sqrt(vector_dot(count, sizes, sizes) / (double)count));
}

static void scale_estimated_streams(View *view, double by) {
  for (size_t i = 0; i < view->stream_count; i++)
    view->streams[i].factor *= view->streams[i].stated->estimate ? by : 1;
}

/* Errors that are to be estimated are only guesses, and no measure of what is an outlier. So the
 * gate follows their estimate, for as long as it finds more. */
static Ending fit_with_noise(Workspace *w) {
  enum { MOST_GATINGS = 5 };
  for (int round = 0;; round++) {
    Ending ending = search_for_minimum(w);
    if (!w->context->status)
      ending = estimate_noise(w);
    size_t rejected = rejections_count(&w->view);
    if (!w->context->status && view_gates(&w->view) && round < MOST_GATINGS &&
        w->iterations < w->plan.max_iterations) {
      double share = robust_share(w);
      scale_estimated_streams(&w->view, share);
      gate_observations(w);
      scale_estimated_streams(&w->view, 1 / share);
    }
    if (w->context->status || rejections_count(&w->view) == rejected)
      return ending;
  }
}

static Ending fit(Workspace *w) {
  if (!view_estimates_noise(&w->view))
    return gate_observations(w) ? (Ending){.reason = "stopped"} : search_for_minimum(w);
  Ending ending = fit_with_noise(w);
  if (ending.converged && !w->context->status)
    warn_of_vanishing_noise(w);
  return ending;
}

static Status run(Context *context, const Task *task, const Output *output, Outcome *outcome) {
  Plan plan = plan_for(task);
  if (plan.checkpoints)
    return checkpoint_run(context, task->view, &plan, output, outcome);
  Workspace *w = workspace_new(context, task->view, &plan);
  if (!w)
    return context->status;
  Ending ending = fit(w);
  if (context_poll(context))
    return context->status;
  close_defects(w, &ending);
  if (ending.distance > 0 && ending.distance < 3)
    context_warn(
        context,
        "the search ended at a kink or a jump, as of min, max, abs or if. The slope there puts the "
        "minimum at most %.2g standard deviations away",
        ending.distance);
  outcome->converged = ending.converged;
  outcome->stop_reason = ending.reason;
  outcome->iterations = w->iterations;
  outcome->has_cost = true;
  outcome->cost = w->current.cost;
  outcome->model_error_factor = w->view.model_error.factor;
  plan_report(context, &plan, w->start, w->inner_iterations);
  if (w->svd) {
    workspace_linearize(w, 0, w->solver->free_precision);
    svd_report(context, w->svd, &w->linear, w->current.controls);
  }
  return deliver_posterior(w, output, outcome);
}

const Method method_4dvar = {
    .name = "4dvar",
    .summary = "the most probable trajectory: strong constraint, or weak with model_error",
    .options = variational_options,
    .option_count = VARIATIONAL_OPTIONS,
    .traits = TAKES_FREE_PARAMETERS | TAKES_BOUNDS | TAKES_HUBER | TAKES_GATING |
              TAKES_NOISE_ESTIMATION | TAKES_CYCLE,
    .check = plan_check,
    .bytes = bytes,
    .reserve = reserve,
    .run = run,
};
