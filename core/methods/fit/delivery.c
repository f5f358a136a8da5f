#include "methods/fit/delivery.h"

#include "base/vector.h"
#include "posterior/bands.h"
#include "posterior/scoring.h"

typedef struct {
  Objective *objective;
  const Conditional *conditional;
  const Output *output;
  size_t size, columns;
  double *root;    /* of ψ's covariance, whose first `columns` hold all of the parameters' error */
  double *centre;  /* a state a node */
  double *changes; /* for each node, its state's change along each of those columns */
  const double *weights; /* of the change that the pass under way adds to each column */
  double step;
  double *mean, *background, *std;
  Bands *bands;
} Delivery;

double deliver_marginal_bytes(const Objective *o) {
  const View *whole = o->terms->conditional->whole;
  return o->parameters ? 8 * (double)whole->size * ((double)o->parameters + 1) *
                                 ((double)node_count(whole) + 3) +
                             bands_bytes(whole, BANDS_OF_ONE_NODE)
                       : 0;
}

static size_t place_of(const Delivery *d, size_t node) {
  return (node - d->conditional->whole->first_node) * d->size;
}

static Status keep_centre(void *self, size_t node, const Estimate *estimate) {
  Delivery *d = self;
  conditional_expand(d->conditional, estimate->mean, d->centre + place_of(d, node));
  return STATUS_OK;
}

static Status add_change(void *self, size_t node, const Estimate *estimate) {
  Delivery *d = self;
  conditional_expand(d->conditional, estimate->mean, d->mean);
  for (size_t i = 0, at = place_of(d, node); i < d->size; i++, at++)
    vector_add(d->columns, (d->mean[i] - d->centre[at]) / d->step, d->weights,
               d->changes + at * d->columns);
  return STATUS_OK;
}

static Status find_changes(Delivery *d) {
  Objective *o = d->objective;
  Likelihood *likelihood = o->terms->likelihood;
  double *psi = o->scoring->point;
  objective_hold(o, o->search->x);
  likelihood->estimate(likelihood, &(Output){keep_centre, d}, NULL);
  for (size_t j = 0; j < o->size && !o->context->status; j++) {
    vector_copy(o->size, o->search->x, psi);
    psi[j] += d->step = scoring_step(o->scoring, j);
    d->weights = d->root + j * o->size;
    objective_hold(o, psi);
    if (d->step != 0)
      likelihood->estimate(likelihood, &(Output){add_change, d}, NULL);
  }
  return o->context->status;
}

static Status take(void *self, size_t node, const Estimate *given) {
  Delivery *d = self;
  Estimate whole = {.mean = d->mean,
                    .controls = given->controls,
                    .filtered = given->filtered,
                    .forecast_band = given->forecast_band};
  conditional_expand(d->conditional, given->mean, d->mean);
  if (given->background) {
    conditional_expand(d->conditional, given->background, d->background);
    whole.background = d->background;
  }
  if (given->std) {
    conditional_expand_changes(d->conditional, 1, given->std, 1, d->std);
    for (size_t i = 0; i < d->size; i++)
      d->std[i] = hypot(d->std[i],
                        vector_norm(d->columns, d->changes + (place_of(d, node) + i) * d->columns));
    whole.std = d->std;
  }
  if (given->band.fitted || given->band.derived) {
    bands_begin(d->bands, node, given->band);
    bands_add(d->bands, node, d->mean,
              (Columns){d->changes + place_of(d, node) * d->columns, d->columns, d->columns});
    whole.band = bands_at(d->bands, node);
  }
  return d->output->take(d->output->self, node, &whole);
}

static void expand_outcome(const Delivery *d, Outcome *outcome) {
  Objective *o = d->objective;
  const Spread given = outcome->spread;
  size_t own = given.kind == SPREAD_ROOT ? given.columns : 0, columns = own + d->columns;
  double *root = context_doubles(o->context, d->size, columns);
  if (!root)
    return;
  const double *last = d->changes + place_of(d, d->conditional->whole->last_node) * d->columns;
  conditional_expand_changes(d->conditional, own, given.matrix, columns, root);
  for (size_t i = 0; i < d->size; i++)
    vector_copy(d->columns, last + i * d->columns, root + i * columns + own);
  outcome->spread = (Spread){SPREAD_ROOT, columns, root};
  outcome->cost.background += shared_prior_whiten(o->prior, o->search->x, o->whitened);
}

/* Laplace's approximation takes the parameters out of the likelihood too, at the noise factors
 * found: their curvature is then the leading block of the model's. */
static void integrate_parameters(const Objective *o, Outcome *outcome) {
  outcome->log_likelihood -=
      shared_prior_whiten(o->prior, o->search->x, o->whitened) + o->prior->log_normaliser;
  for (size_t j = 0; j < o->parameters; j++)
    outcome->log_likelihood +=
        LOG_ROOT_TWO_PI - log(hypot(quadratic_entry(o->search->model, j, j),
                                    sqrt(UNDETERMINED_PRECISION) / o->search->unit[j]));
}

Status deliver_marginal(Objective *o, bool converged, const Output *output, Outcome *outcome) {
  Context *context = o->context;
  const View *whole = o->terms->conditional->whole;
  Likelihood *likelihood = o->terms->likelihood;
  size_t size = o->parameters ? whole->size : 0;
  Delivery d = {.objective = o,
                .conditional = o->terms->conditional,
                .output = output,
                .size = size,
                .columns = o->parameters,
                .root = context_doubles(context, o->size, o->size),
                .centre = context_doubles(context, node_count(whole), size),
                .changes =
                    context_doubles(context, node_count(whole), size_mul(size, o->parameters)),
                .mean = context_doubles(context, size, 1),
                .background = context_doubles(context, size, 1),
                .std = context_doubles(context, size, 1),
                .bands = o->parameters ? bands_new(context, whole, BANDS_OF_ONE_NODE) : NULL};
  if (o->parameters && !context->status) {
    if (!converged)
      trust_region_linearize(o->search);
    quadratic_inverse_root(o->search->model, o->search->unit, UNDETERMINED_PRECISION, d.root);
    find_changes(&d);
  }
  if (context->status)
    return context->status;
  objective_hold(o, o->search->x);
  /* The log has the iterations of the search already. */
  Audience audience = context_mute(context);
  context->report = audience.report;
  likelihood->estimate(likelihood, o->parameters ? &(Output){take, &d} : output, outcome);
  context_unmute(context, audience);
  outcome->model_error_factor = d.conditional->view.model_error.factor;
  if (!o->parameters || context->status)
    return context->status;
  outcome->score = outcome->log_likelihood;
  outcome->has_score = outcome->has_log_likelihood;
  expand_outcome(&d, outcome);
  integrate_parameters(o, outcome);
  return context->status;
}
