/* Laplace's approximation at the most probable run of a conditional view. */
#include "base/vector.h"
#include "methods/forward/experiment.h"
#include "methods/forward/forward.h"

/* For innovations, an unknown with no prior has an error of so many of its units. */
#define DIFFUSE_UNITS 1e3

typedef struct {
  Likelihood likelihood;
  ExperimentFit *fit;
  double *start;              /* the estimate that was kept last */
  double *root, *shift, *row; /* of a filter over the unknowns */
} Laplace;

double forward_likelihood_bytes(const View *view) {
  double size = (double)run_size(view);
  return sizeof(Laplace) + experiment_bytes(view, true) + 8 * size * (size + 3);
}

/* Potter's filter over the linearised problem, one value at a time. */
static void find_innovations(const Laplace *l, Innovation *innovations) {
  const ExperimentFit *fit = l->fit;
  const Misfits *m = &fit->current;
  size_t n = fit->own;
  vector_zero(n * n, l->root);
  for (size_t j = 0; j < n; j++) {
    Normal prior = experiment_prior(fit, j);
    l->root[j * n + j] = prior.weight > 0 ? 1 / prior.weight : DIFFUSE_UNITS * fit->search->unit[j];
    l->shift[j] = prior.mean - fit->tried[j];
  }
  for (size_t k = 0, count = view_value_count(fit->view); k < count; k++) {
    const double *slopes = m->slopes + k * n;
    double weight = m->weights ? m->weights[k] : 1, variance = 1;
    double residual = m->weights ? m->residuals[k] : m->values[k];
    for (size_t c = 0; c < n; c++) {
      l->row[c] = 0;
      for (size_t j = 0; j < n; j++)
        l->row[c] += weight * slopes[j] * l->root[j * n + c];
      variance += l->row[c] * l->row[c];
      residual += weight * slopes[c] * l->shift[c];
    }
    innovations[k] = (Innovation){residual, variance};
    for (size_t j = 0; j < n; j++) {
      double *root = l->root + j * n, gain = 0;
      for (size_t c = 0; c < n; c++)
        gain += root[c] * l->row[c];
      l->shift[j] -= gain * residual / variance;
      for (size_t c = 0; c < n; c++)
        root[c] -= gain * l->row[c] / (variance + sqrt(variance));
    }
  }
}

static bool refit(const Laplace *l, bool afresh) {
  ExperimentFit *fit = l->fit;
  if (afresh)
    experiment_reset(fit);
  else
    vector_copy(fit->own, l->start, fit->kept);
  if (!isfinite(merit_value(experiment_evaluate(fit, NULL, true), 0)))
    return false;
  experiment_accept(fit);
  experiment_factor(fit, false);
  return true;
}

static double evaluate(Likelihood *self, bool afresh) {
  const Laplace *l = (Laplace *)self;
  const ExperimentFit *fit = l->fit;
  if (!refit(l, afresh))
    return NAN;
  if (fit->view->innovations)
    find_innovations(l, fit->view->innovations);
  return -experiment_log_likelihood(fit, fit->whole);
}

static void keep(Likelihood *self) {
  const Laplace *l = (Laplace *)self;
  vector_copy(l->fit->own, l->fit->tried, l->start);
}

static Status estimate(Likelihood *self, const Output *output, Outcome *outcome) {
  const Laplace *l = (Laplace *)self;
  ExperimentFit *fit = l->fit;
  if (!refit(l, false))
    return context_fail(fit->context, STATUS_FAILED, "the model cannot be run beside its estimate");
  if (!outcome)
    return experiment_deliver(fit, NULL, output, NULL);
  experiment_root(fit, NULL, l->root);
  outcome->converged = fit->ending.converged;
  outcome->stop_reason = fit->ending.reason;
  outcome->score = outcome->log_likelihood = experiment_log_likelihood(fit, fit->whole);
  outcome->has_score = outcome->has_log_likelihood = isfinite(outcome->score);
  return experiment_deliver(fit, l->root, output, outcome);
}

static bool holds(Likelihood *self) {
  const Laplace *l = (Laplace *)self;
  return !view_bounds_states(l->fit->view) ||
         (refit(l, false) && !experiment_leaves_bounds(l->fit));
}

Likelihood *forward_likelihood(Context *context, const View *view) {
  size_t size = run_size(view);
  double *all = context_doubles(context, size + 3, size);
  if (!all)
    return NULL;
  Laplace made = {
      .likelihood = {.evaluate = evaluate,
                     .keep = keep,
                     .estimate = estimate,
                     .holds = holds,
                     .noise = view_has_kinks(view) && size ? NOISE_OF_KINKS : NOISE_OF_SEARCH,
                     .has_innovations = true},
      .fit = experiment_new(context, view, true),
      .start = all,
      .shift = all + size,
      .row = all + 2 * size,
      .root = all + 3 * size};
  return context_copy(context, &made, 1, sizeof made);
}
