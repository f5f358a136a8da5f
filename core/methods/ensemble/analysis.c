#include "methods/ensemble/analysis.h"

#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "methods/ensemble/local.h"
#include "methods/ensemble/members.h"
#include "methods/ensemble/priors.h"
#include "methods/ensemble/robust.h"
#include "methods/ensemble/rotation.h"
#include "posterior/gate.h"
#include "posterior/rounding.h"

struct Analysis {
  Evaluator *evaluator;
  size_t members, node;
  bool gates;
  Transform *transform; /* either this or `local` */
  Local *local;
  Rotation *rotation;
  RobustAnalysis *robust; /* NULL if all errors are normal */
  Evidence evidence;
  double *anomalies, *innovation, *spread, *perturbed, *weights;
  Priors *priors;         /* NULL for a quiet run */
  double *predictions;    /* each member's departures, if any were made elsewhere */
  Fit *fits, *point_fits; /* for adaptive inflation: of each value, and near each component */
  bool crushed, lost_digits;
  size_t mended; /* predictions with no logarithm */
};

static LocalShape shape_of(const EnsembleSettings *s, size_t layers) {
  return (LocalShape){s->members, s->perturbed ? s->members : 1, layers, s->localization};
}

static bool has_predicted(const View *view) {
  bool found = false;
  for (size_t i = 0; i < view->stream_count; i++)
    found = found || view->streams[i].stated->observed.predicted_members;
  return found;
}

double analysis_bytes(const View *view, const EnsembleSettings *s, size_t layers, size_t threads) {
  size_t values = view->timeline->most_per_node;
  LocalShape shape = shape_of(s, layers);
  return sizeof(Analysis) + 8 * (values * ((1.0 + s->perturbed) * s->members + 2) + s->members) +
         (s->localization.radius > 0 ? local_bytes(view, &shape, threads)
                                     : transform_bytes(values, s->members)) +
         (s->quiet ? 0 : priors_bytes(view, s)) +
         (has_predicted(view) ? 8.0 * values * s->members : 0) +
         (s->adaptive ? sizeof(Fit) * ((double)values + view->size) : 0) +
         (s->rotate ? rotation_bytes(s->members) : 0) +
         (view_reweights(view) ? robust_analysis_bytes(view, s->members) : 0);
}

Analysis *analysis_new(Context *context, Evaluator *e, const EnsembleSettings *s, size_t layers) {
  size_t values = e->view->timeline->most_per_node, n = s->members;
  LocalShape shape = shape_of(s, layers);
  Analysis made = {
      .evaluator = e,
      .members = n,
      .gates = view_gates(e->view),
      .transform = s->localization.radius > 0 ? NULL : transform_new(context, values, n),
      .local = s->localization.radius > 0 ? local_new(context, e->view, &shape) : NULL,
      .rotation = s->rotate ? rotation_new(context, n) : NULL,
      .robust = view_reweights(e->view) ? robust_analysis_new(context, e, n) : NULL,
      .anomalies = context_doubles(context, values, n),
      .innovation = context_doubles(context, values, 1),
      .spread = context_doubles(context, values, 1),
      .perturbed = s->perturbed ? context_doubles(context, values, n) : NULL,
      .priors = s->quiet ? NULL : priors_new(context, e->view, s),
      .predictions = has_predicted(e->view) ? context_doubles(context, values, n) : NULL,
      .fits = s->adaptive ? NEW(context, Fit, values) : NULL,
      .point_fits = s->adaptive ? NEW(context, Fit, e->view->size) : NULL,
      .weights = context_doubles(context, n, 1)};
  made.evidence = (Evidence){.members = n,
                             .anomalies = made.anomalies,
                             .columns = shape.columns,
                             .innovations = s->perturbed ? made.perturbed : made.innovation};
  return context_copy(context, &made, 1, sizeof made);
}

/* A member at a bound of zero has no logarithm. It counts as the lowest member that has one. */
static void mend_logarithms(Analysis *a, double *d) {
  double lowest = INFINITY;
  for (size_t j = 0; j < a->members; j++)
    if (isfinite(d[j]) && d[j] < lowest)
      lowest = d[j];
  for (size_t j = 0; j < a->members; j++)
    if (!(d[j] > -INFINITY)) {
      d[j] = lowest;
      a->mended++;
    }
}

double *analysis_predict(Analysis *a, size_t node, const double *z) {
  const View *view = a->evaluator->view;
  Observations seen = observations_at(a->evaluator, node);
  double *d = a->anomalies;
  a->node = node;
  members_departures(a->evaluator, a->node, a->members, z, d);
  for (const Record *record = seen.records; record < seen.records + seen.record_count; record++)
    for (size_t j = 0; j < record_width(record); j++, d += a->members)
      if (view->streams[record->stream].stated->logarithmic)
        mend_logarithms(a, d);
  return a->anomalies;
}

static Fit measure_fit(Analysis *a, const Observations *seen) {
  Fit fit = {0};
  for (const Record *record = seen->records; record < seen->records + seen->record_count;
       record++) {
    const double *values = record_values(a->evaluator->view, record);
    for (size_t j = 0; j < record_width(record); j++)
      fit.values += !isnan(values[j]);
  }
  matrix_row_norms(seen->count, a->members, a->anomalies, a->spread);
  for (size_t i = 0; i < seen->count; i++) {
    double innovation = a->innovation[i] * a->innovation[i], spread = a->spread[i] * a->spread[i];
    a->lost_digits = a->lost_digits || a->spread[i] > TOO_SHARP;
    Fit own = {0, innovation, spread, innovation / (1 + spread), spread / (1 + spread)};
    fit_add(&fit, 1, &own);
    own.values = 1;
    if (a->fits)
      a->fits[i] = own;
  }
  for (size_t i = 0; a->point_fits && i < a->evaluator->view->size; i++)
    a->point_fits[i] = fit;
  return fit;
}

static Status fail_to_factor(Context *context, const Analysis *a) {
  if (context_poll(context))
    return context->status;
  return context_fail(context, STATUS_FAILED,
                      "the ensemble has diverged: at time %s it is too far from the "
                      "observations for an analysis",
                      report_time(context, view_node(a->evaluator->view, a->node).time).text);
}

/* With far more unknowns and observations than members, an analysis shrinks every direction of the
 * ensemble while most of the error lies outside them. Innovations hardly show that if R is large.
 */
static bool crushes(const Analysis *a, const Fit *fit) {
  const View *view = a->evaluator->view;
  size_t rank = size_max(view->prior.covariance->rank, noise_rank(view));
  double unknowns = (double)size_min(rank, view->size), n = (double)a->members;
  return fmin(unknowns, fit->values) >= 4 * n &&
         transform_log_determinant(a->transform) > (n - 1) * log(10);
}

Status analysis_observe(Context *context, Analysis *a, size_t node, const double *z, Random *random,
                        Fit *fit, Outcome *outcome) {
  analysis_predict(a, node, z);
  return analysis_compare(context, a, random, fit, outcome);
}

Status analysis_compare(Context *context, Analysis *a, Random *random, Fit *fit, Outcome *outcome) {
  Evaluator *e = a->evaluator;
  size_t node = a->node;
  Observations seen = observations_at(e, node);
  size_t n = a->members, m = a->evidence.count = seen.count;
  double scale = 1 / sqrt((double)n - 1);
  if (context_poll(context) || misfit_check(context, e, node, n, a->anomalies))
    return context->status;
  priors_add(a->priors, &seen, a->anomalies);
  if (a->predictions)
    vector_copy(m * n, a->anomalies, a->predictions);
  members_centre(m, n, a->anomalies, scale, a->anomalies, a->innovation);
  if (a->gates) {
    matrix_row_norms(m, n, a->anomalies, a->spread);
    observations_gate(e, node, a->innovation, a->spread);
  }
  departure_whiten(e, node, n, a->anomalies);
  departure_whiten(e, node, 1, a->innovation);
  double excess =
      a->robust ? robust_analysis_weigh(a->robust, node, a->transform, a->anomalies, a->innovation)
                : 0;
  *fit = measure_fit(a, &seen);
  if (context_poll(context) || fit->values == 0)
    return context->status;
  if (!isfinite(fit->innovation + fit->spread))
    return fail_to_factor(context, a);

  vector_scale(m, -scale, a->innovation);
  if (a->perturbed) {
    members_draw(context, random, m, n, a->perturbed);
    if (context_poll(context))
      return context->status;
    members_shift(m, n, a->innovation, scale, a->perturbed);
    vector_add(m * n, -1, a->anomalies, a->perturbed);
  }
  if (a->rotation)
    rotation_draw(a->rotation, random);
  if (a->local) {
    outcome->innovation_cost += fit->surprise / 2 + excess;
    return context->status;
  }
  if (!transform_prepare(a->transform, &a->evidence))
    return fail_to_factor(context, a);
  a->crushed = a->crushed || crushes(a, fit);
  double cost =
      excess +
      ((double)n - 1) * transform_solve(a->transform, &a->evidence, a->innovation, a->weights) / 2;
  outcome->innovation_cost += cost;
  outcome->log_likelihood -=
      cost + transform_log_determinant(a->transform) / 2 + misfit_log_scale(e, node);
  return context->status;
}

void analysis_update_rows(Analysis *a, size_t rows, double *x) {
  if (a->transform)
    transform_apply(a->transform, rows, x);
  if (a->rotation)
    rotation_apply(a->rotation, rows, x);
}

Status analysis_update(Context *context, Analysis *a, double *const *layers, size_t layer_count) {
  Observations seen = observations_at(a->evaluator, a->node);
  LocalWork work = {&a->evidence, layers, layer_count, a->predictions, a->fits, a->point_fits};
  if (a->local && !local_analyse(a->local, &seen, &work))
    return fail_to_factor(context, a);
  if (a->predictions) {
    analysis_update_rows(a, seen.count, a->predictions);
    priors_set_analysed(a->priors, &seen, a->predictions);
  }
  for (size_t i = 0; i < layer_count && !context_poll(context); i++)
    analysis_update_rows(a, a->evaluator->view->size, layers[i]);
  return context->status;
}

const Fit *analysis_point_fits(const Analysis *a) {
  return a->point_fits;
}

const ValuePrior *analysis_priors(const Analysis *a, const Observations *seen) {
  return priors_at(a->priors, seen);
}

void analysis_report(Context *context, const Analysis *a) {
  priors_report_ranks(context, a->priors);
  if (a->lost_digits)
    warn_of_sharp_update(context);
  if (a->crushed)
    context_warn(
        context,
        "the ensemble has collapsed: %zu members are too few for so many observations at "
        "once, and the standard deviations are too small. Try localization or more members",
        a->members);
  if (a->mended)
    context_warn(context,
                 "%zu predictions of members had no logarithm, and counted as the lowest that had "
                 "one; a \"min\" above zero avoids that",
                 a->mended);
}
