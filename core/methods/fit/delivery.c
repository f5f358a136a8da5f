#include "methods/fit/delivery.h"

#include "base/vector.h"
#include "posterior/bands.h"
#include "posterior/scoring.h"

typedef struct {
  Fitted fitted;
  Objective *objective;
  double *root; /* of ψ's covariance, whose first columns hold all of the parameters' error */
} Minimum;

typedef struct {
  const Objective *objective;
  size_t term;
  Context *context;
  const Conditional *conditional;
  const Output *output;
  size_t size, columns;
  double *centre;  /* a state a node */
  double *changes; /* for each node, its state's change along each of the parameters' columns */
  const double *weights; /* of the change that the pass under way adds to each column */
  double step;
  double *mean, *background, *std;
  Bands *bands;
} Delivery;

double deliver_marginal_bytes(const Objective *o) {
  double most = 0;
  for (size_t i = 0; o->prior && i < o->term_count; i++) {
    const View *whole = o->terms[i].conditional->whole;
    most = fmax(most, 8 * (double)whole->size * ((double)o->parameters + 1) *
                              ((double)node_count(whole) + 3) +
                          bands_bytes(whole, BANDS_OF_ONE_NODE));
  }
  return most;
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

static Status find_changes(Delivery *d, const double *root) {
  const Objective *o = d->objective;
  Likelihood *likelihood = o->terms[d->term].likelihood;
  double *psi = context_doubles(d->context, o->size, 1);
  objective_hold(o, d->term, o->search->x);
  likelihood->estimate(likelihood, &(Output){keep_centre, d}, NULL);
  for (size_t j = 0; j < o->size && !d->context->status; j++) {
    vector_copy(o->size, o->search->x, psi);
    psi[j] += d->step = scoring_step(o->scoring, j);
    d->weights = root + j * o->size;
    objective_hold(o, d->term, psi);
    if (d->step != 0)
      likelihood->estimate(likelihood, &(Output){add_change, d}, NULL);
  }
  return d->context->status;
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
  const Spread given = outcome->spread;
  size_t own = given.kind == SPREAD_ROOT ? given.columns : 0, columns = own + d->columns;
  double *root = context_doubles(d->context, d->size, columns);
  if (!root)
    return;
  const double *last = d->changes + place_of(d, d->conditional->whole->last_node) * d->columns;
  conditional_expand_changes(d->conditional, own, given.matrix, columns, root);
  for (size_t i = 0; i < d->size; i++)
    vector_copy(d->columns, last + i * d->columns, root + i * columns + own);
  outcome->spread = (Spread){SPREAD_ROOT, columns, root};
  condition_random_effects(d->context, d->conditional->whole, own, outcome);
}

static Status deliver(Fitted *self, size_t term, const Output *output, Outcome *outcome) {
  const Minimum *minimum = (Minimum *)self;
  const Objective *o = minimum->objective;
  Context *context = term_context(o, term);
  const View *whole = o->terms[term].conditional->whole;
  Likelihood *likelihood = o->terms[term].likelihood;
  size_t size = o->prior ? whole->size : 0;
  Delivery d = {.objective = o,
                .term = term,
                .context = context,
                .conditional = o->terms[term].conditional,
                .output = output,
                .size = size,
                .columns = o->parameters,
                .centre = context_doubles(context, node_count(whole), size),
                .changes =
                    context_doubles(context, node_count(whole), size_mul(size, o->parameters)),
                .mean = context_doubles(context, size, 1),
                .background = context_doubles(context, size, 1),
                .std = context_doubles(context, size, 1),
                .bands = o->prior ? bands_new(context, whole, BANDS_OF_ONE_NODE) : NULL};
  if (context->status || (o->parameters && find_changes(&d, minimum->root)))
    return context->status;
  objective_hold(o, term, o->search->x);
  /* The log has the iterations of the search already. */
  Audience audience = context_mute(context);
  context->report = audience.report;
  likelihood->estimate(likelihood, o->prior ? &(Output){take, &d} : output, outcome);
  context_unmute(context, audience);
  if (!o->prior || context->status)
    return context->status;
  outcome->score = outcome->log_likelihood;
  outcome->has_score = outcome->has_log_likelihood;
  expand_outcome(&d, outcome);
  return context->status;
}

/* Laplace's approximation takes the parameters out of the likelihood too, at the noise factors
 * found: their curvature is then the leading block of the model's. */
static void describe_parameters(const Objective *o, Minimum *minimum) {
  Fitted *fitted = &minimum->fitted;
  if (o->parameters) {
    if (!fitted->ending.converged)
      trust_region_linearize(o->search);
    quadratic_inverse_root(o->search->model, o->search->unit, UNDETERMINED_PRECISION,
                           minimum->root);
  }
  fitted->theta = o->search->x;
  fitted->covariance = covariance_of_rows(o->context, o->parameters, o->size, minimum->root);
  fitted->prior_cost = shared_prior_whiten(o->prior, o->search->x, o->whitened);
  fitted->log_volume = -fitted->prior_cost - o->prior->log_normaliser;
  for (size_t j = 0; j < o->parameters; j++)
    fitted->log_volume +=
        LOG_ROOT_TWO_PI - log(hypot(quadratic_entry(o->search->model, j, j),
                                    sqrt(UNDETERMINED_PRECISION) / o->search->unit[j]));
}

Fitted *fitted_objective(Objective *o, Ending ending, size_t iterations) {
  Minimum minimum = {.fitted = {.deliver = deliver,
                                .ending = ending,
                                .iterations = iterations,
                                .search = o->search},
                     .objective = o,
                     .root = context_doubles(o->context, o->size, o->size)};
  if (o->prior && minimum.root)
    describe_parameters(o, &minimum);
  for (size_t i = 0; i < o->term_count; i++)
    objective_hold(o, i, o->search->x);
  minimum.fitted.model_error_factor = o->terms->conditional->view.model_error.factor;
  return context_copy(o->context, &minimum, 1, sizeof minimum);
}
