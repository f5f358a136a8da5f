#include "methods/mcmc/verdict.h"

/* Vehtari and others advise the first pair. Beyond the second, a result is not to be used. */
#define ADVISED_RHAT 1.01
#define ADVISED_ESS 400
#define WORST_RHAT 1.05
#define WORST_ESS 100
/* The share of trajectories that may diverge. */
#define WORST_DIVERGENCES 0.005

static void take_rhat(Verdict *v, const char *name, const double *values) {
  double rhat = mixing_rhat(v->mixing, values);
  if (!(rhat <= v->rhat)) {
    v->rhat = isnan(rhat) ? INFINITY : rhat;
    v->rhat_name = name;
  }
}

void verdict_take(Verdict *v, const char *name, const double *values) {
  take_rhat(v, name, values);
  double ess = mixing_ess(v->mixing, values);
  if (!v->ess_name || ess < v->ess) {
    v->ess = ess;
    v->ess_name = name;
  }
}

void report_draws(Context *context, const Sample *sample, const char *path, const double *values) {
  for (size_t k = 0; k < sample->chains; k++)
    report_with_gaps(context, ITEM_ROW, path, values + k * sample->draws, sample->draws);
}

static void warn(Context *context, const Verdict *v, double advised_rhat) {
  const Sample *s = v->sample;
  size_t total = s->chains * s->draws;
  if (v->rhat > advised_rhat)
    context_warn(context,
                 "the chains disagree about %s: R-hat is %.3f, where it should be under %.2f. Take "
                 "more \"draws\" and \"warmup\". If that does not help, the posterior has several "
                 "modes, or a parameter that the data leave open needs a prior or bounds",
                 v->rhat_name, v->rhat, advised_rhat);
  if (v->ess < ADVISED_ESS)
    context_warn(context,
                 "the %zu draws of %s are worth only %.0f independent ones, too few for steady "
                 "intervals; take more \"draws\", for %d or more",
                 total, v->ess_name, v->ess, ADVISED_ESS);
  if (s->divergences)
    context_warn(context,
                 "%zu of %zu trajectories diverged: the posterior has a region too narrow for the "
                 "sampler's step, or where the model fails, and the draws may miss it. Raise "
                 "\"acceptance\" towards 1, or give firmer priors",
                 s->divergences, total);
}

Ending verdict_conclude(Context *context, Verdict *v) {
  const Sample *s = v->sample;
  size_t total = s->chains * s->draws;
  if (!v->ess_name)
    verdict_take(v, "the log density", s->log_density);
  /* Among many entries, chance alone takes some past the advised limit. */
  bool advised = v->rhat > ADVISED_RHAT;
  double *values = context_doubles(context, total, 1);
  for (size_t j = 0; j < s->size && !context_poll(context); j++) {
    for (size_t k = 0; k < total; k++)
      values[k] = s->x[k * s->size + j];
    take_rhat(v, advised ? v->rhat_name : "the trajectory", values);
  }
  context_free(context, values);
  warn(context, v, advised ? ADVISED_RHAT : WORST_RHAT);
  report_with_gaps(context, ITEM_NUMBER, "diagnostics/sampler/rhat", &v->rhat, 1);
  report_number(context, "diagnostics/sampler/ess", v->ess);
  report_number(context, "diagnostics/sampler/divergences", (double)s->divergences);
  report_number(context, "diagnostics/sampler/cut_off", (double)s->saturations);
  report_number(context, "diagnostics/sampler/step", s->step);
  report_number(context, "diagnostics/sampler/gradients", (double)s->gradients);
  const char *fault = v->rhat > WORST_RHAT                                         ? "rhat"
                      : v->ess < WORST_ESS                                         ? "ess"
                      : (double)s->divergences > WORST_DIVERGENCES * (double)total ? "divergences"
                                                                                   : NULL;
  return (Ending){.converged = !fault, .reason = fault ? fault : "complete"};
}
