#include "methods/ensemble/noise.h"

#include <math.h>

#include "diagnose/noise_levels.h"

typedef struct {
  Context *context;
  View view;
  EnsembleSettings filter;
} Trial;

static Status discard(void *self, size_t node, const Estimate *estimate) {
  (void)self;
  (void)node;
  (void)estimate;
  return STATUS_OK;
}

static double run_trial(Trial *t) {
  Mark mark = context_mark(t->context);
  Outcome outcome = {0};
  Status status =
      ensemble_run(t->context, &t->view, &t->filter, &(Output){discard, NULL}, &outcome);
  context_release(t->context, mark);
  return status ? NAN : outcome.log_likelihood;
}

static double likelihood_at_levels(void *self) {
  Trial *t = self;
  if (t->context->status)
    return NAN;
  double likelihood = run_trial(t);
  if (t->context->status == STATUS_FAILED)
    context_recover(t->context);
  return likelihood;
}

Status ensemble_run_fitted(Context *context, const View *view, const EnsembleSettings *settings,
                           const Output *output, Outcome *outcome) {
  Trial t = {context, *view, *settings};
  t.filter.quiet = true;
  t.filter.lag = 0;
  /* Values are rejected once, at the stated levels: likelihoods of different data do not compare.
   */
  if (view_gates(view))
    run_trial(&t);
  if (context->status)
    return context->status;
  EnsembleSettings last = *settings;
  last.gated = t.filter.gated = true;
  Likelihood likelihood = {.evaluate = likelihood_at_levels, .self = &t, .scans = true};
  NoiseFit fit = noise_levels_fit(context, &t.view, &likelihood);
  if (fit.converged)
    noise_levels_warn(context, &t.view, &likelihood);
  if (context_poll(context) || ensemble_run(context, &t.view, &last, output, outcome))
    return context->status;
  outcome->converged = fit.converged;
  outcome->stop_reason = fit.converged ? "complete" : "noise_levels";
  outcome->model_error_factor = t.view.model_error.factor;
  return STATUS_OK;
}
