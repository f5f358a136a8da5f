#include "posterior/density.h"

#include "base/vector.h"
#include "posterior/coordinate.h"
#include "posterior/row.h"
#include "posterior/unknowns.h"

/* An integrator may pass a bound by this part of the state's largest size. */
#define TOLERATED_EXCESS 1e-7
/* A parameter on its bound starts this part of its scale inside. */
#define BOUND_MARGIN 1e-6
/* The curvature of a logit's or a logarithm's density is seldom less. */
#define TRANSFORMED_CURVATURE 0.25
#define NOWHERE SIZE_MAX

/* One experiment. */
typedef struct {
  View view; /* with streams of its own, and no unknown factor on its model error */
  Evaluator *evaluator;
  const Covariance *initial;  /* of the state; or of θ too, which then has no entries of its own */
  size_t parameters, *places; /* of θ's entries in x */
  size_t *effects;            /* for each, its first output of the model's `effects`, or NOWHERE */
  size_t controls, end;       /* where its whitened errors lie in x */
  bool scales_noise, has_factors;
  double *error, *outputs, *output_slopes, *work;
} Part;

struct Density {
  const View *view;
  Part *parts;
  size_t part_count, size, shared, model_factor, *stream_factors;
  double *states, *misfits, *weights;
  double *adjoint, *spare, *scales, *scale_slopes;
};

static size_t direct_parameters(const View *view) {
  return view->prior.of_states ? view->estimated_count : 0;
}

static const Covariance *initial_errors(const View *view) {
  return view->prior.of_states ? view->prior.of_states : view->prior.covariance;
}

static size_t control_total(const View *view) {
  return size_add(initial_errors(view)->rank, size_mul(node_count(view) - 1, noise_rank(view)));
}

static size_t distinct_stream(const View *view, size_t stream) {
  return view->problem->entry.first_stream + stream;
}

static bool estimates_factor(const View *whole, size_t distinct) {
  for (size_t i = 0; i < view_experiment_count(whole); i++) {
    const View *view = &view_experiments(whole)[i];
    size_t stream = distinct - distinct_stream(view, 0);
    if (stream < view->stream_count && view->streams[stream].stated->estimate)
      return true;
  }
  return false;
}

size_t density_size(const View *whole) {
  size_t shared = direct_parameters(whole),
         size = shared + view_experiments(whole)->model_error.estimate;
  for (size_t s = 0; s < view_distinct_streams(whole); s++)
    size += estimates_factor(whole, s);
  for (size_t i = 0; i < view_experiment_count(whole); i++) {
    const View *view = &view_experiments(whole)[i];
    size = size_add(size, size_add(direct_parameters(view) - shared, control_total(view)));
  }
  return size;
}

typedef struct {
  size_t states, misfits, weights, size, outputs, work;
} Room;

static Room room_for(const View *whole) {
  Room room = {0};
  for (size_t i = 0; i < view_experiment_count(whole); i++) {
    const View *view = &view_experiments(whole)[i];
    const Function *const formulas[] = {
        view->problem->background.std.function, view->problem->model_error.std.function,
        view->model->effects ? view->model->effects->function : NULL};
    for (size_t k = 0; k < COUNT_OF(formulas); k++) {
      room.outputs = size_max(room.outputs, formulas[k] ? formulas[k]->outputs : 0);
      room.work = size_max(room.work, formulas[k] ? formulas[k]->kind->work(formulas[k], 1) : 0);
    }
    room.work = size_max(room.work, covariance_work(initial_errors(view), 1));
    room.states = size_max(room.states, size_mul(node_count(view), view->size));
    room.misfits = size_max(room.misfits, view_value_count(view));
    room.weights = size_max(room.weights, view->timeline->most_per_node);
    room.size = size_max(room.size, view->size);
  }
  return room;
}

double density_bytes(const View *whole) {
  Room r = room_for(whole);
  double bytes = sizeof(Density) + 8 * ((double)r.states + (double)r.misfits +
                                        2 * (double)r.weights + 4 * (double)r.size);
  for (size_t i = 0; i < view_experiment_count(whole); i++) {
    const View *view = &view_experiments(whole)[i];
    bytes += sizeof(Part) + 8 * ((double)view->size + 2 * (double)r.outputs + (double)r.work) +
             evaluator_bytes(view, 1) + (double)view->stream_count * sizeof(StreamView);
  }
  return bytes;
}

static void open_part(Context *context, Density *d, const View *view, Room r, Part *part) {
  *part =
      (Part){.view = *view,
             .error = context_doubles(context, view->size, 1),
             .outputs = context_doubles(context, r.outputs, 1),
             .output_slopes = context_doubles(context, r.outputs, 1),
             .work = context_doubles(context, r.work, 1),
             .initial = initial_errors(view),
             .parameters = direct_parameters(view),
             .places = NEW(context, size_t, view->estimated_count),
             .effects = NEW(context, size_t, view->estimated_count),
             .scales_noise = view->model_error.estimate || view->problem->model_error.std.function};
  part->view.streams = context_copy(context, view->streams, view->stream_count, sizeof(StreamView));
  if (view->model_error.estimate)
    part->view.model_error.factor = 1;
  part->evaluator = evaluator_new(context, &part->view, 1);
  const ParameterMap *effects = view->model->effects;
  for (size_t j = 0, shared = 0; j < part->parameters && !context->status; j++) {
    part->places[j] = d->view->experiments && view_parameter(view, j)->each ? d->size++ : shared++;
    part->effects[j] = NOWHERE;
    for (size_t k = 0; effects && k < effects->function->outputs; k += 2)
      part->effects[j] = effects->places[k] == view->estimated[j] ? k : part->effects[j];
  }
  for (size_t s = 0; s < view->stream_count; s++)
    part->has_factors |= d->stream_factors[distinct_stream(view, s)] != NOWHERE;
  part->controls = d->size;
  part->end = d->size += control_total(view);
}

Density *density_new(Context *context, const View *whole) {
  Room r = room_for(whole);
  Density made = {.view = whole,
                  .parts = NEW(context, Part, view_experiment_count(whole)),
                  .part_count = view_experiment_count(whole),
                  .size = direct_parameters(whole),
                  .shared = direct_parameters(whole),
                  .stream_factors = NEW(context, size_t, view_distinct_streams(whole)),
                  .states = context_doubles(context, r.states, 1),
                  .misfits = context_doubles(context, r.misfits, 1),
                  .weights = context_doubles(context, r.weights, 2),
                  .adjoint = context_doubles(context, r.size, 1),
                  .spare = context_doubles(context, r.size, 1),
                  .scales = context_doubles(context, r.size, 1),
                  .scale_slopes = context_doubles(context, r.size, 1)};
  made.model_factor = view_experiments(whole)->model_error.estimate ? made.size++ : NOWHERE;
  for (size_t s = 0; s < view_distinct_streams(whole) && !context->status; s++)
    made.stream_factors[s] = estimates_factor(whole, s) ? made.size++ : NOWHERE;
  for (size_t i = 0; i < made.part_count && !context->status; i++)
    open_part(context, &made, &view_experiments(whole)[i], r, &made.parts[i]);
  return context_copy(context, &made, 1, sizeof made);
}

size_t density_model_factor(const Density *d) {
  return d->model_factor;
}

size_t density_stream_factor(const Density *d, size_t experiment, size_t stream) {
  return d->stream_factors[distinct_stream(&d->parts[experiment].view, stream)];
}

/* 0 with no prior. */
static double prior_precision(const View *view, size_t j) {
  const Parameter *parameter = view_parameter(view, j);
  return parameter->prior == PRIOR_NONE ? 0 : 1 / (parameter->std * parameter->std);
}

void density_least_curvatures(const Density *d, double *curvatures) {
  vector_fill(d->size, TRANSFORMED_CURVATURE, curvatures);
  for (const Part *part = d->parts; part < d->parts + d->part_count; part++) {
    vector_fill(part->end - part->controls, 1, curvatures + part->controls);
    for (size_t j = 0; j < part->parameters; j++) {
      Range range = parameter_range(view_parameter(&part->view, j));
      double precision = prior_precision(&part->view, j);
      if (part->effects[j] != NOWHERE)
        curvatures[part->places[j]] = 1;
      else if (isinf(range.lower) && isinf(range.upper) && (precision > 0 || !range.logarithmic))
        curvatures[part->places[j]] = precision;
    }
  }
}

/* Formulas of the parameters alone, at those of z. */

static Call formula_call(Part *part, const double *z) {
  Call call = evaluator_call(part->evaluator, 0, 1, z);
  call.work = part->work;
  call.length = 0;
  return call;
}

static void evaluate_formula(Part *part, const Function *f, const double *z) {
  Call call = formula_call(part, z);
  f->kind->value(f, &call, 1, z, part->outputs);
}

/* Adds what `output_slopes` give to the adjoint of θ. */
static void formula_adjoint(Density *d, Part *part, const Function *f, const double *z) {
  Call call = formula_call(part, z);
  evaluator_adjoint(part->evaluator, f, &call, z, part->output_slopes, d->adjoint);
}

/* The factors that turn the errors of a covariance into those that its formula gives. */
static void find_scales(Part *part, const StateFormula *formula, const Covariance *c,
                        const double *z, double *scales) {
  vector_fill(part->view.size, 1, scales);
  if (!formula->function)
    return;
  evaluate_formula(part, formula->function, z);
  for (size_t k = 0; k < formula->function->outputs; k++) {
    double std = formula->squared ? sqrt(part->outputs[k]) : part->outputs[k];
    scales[formula->places[k]] = std > 0 ? std / c->std[formula->places[k]] : NAN;
  }
}

/* `slopes` are by the logarithms of those factors. */
static void scales_adjoint(Density *d, Part *part, const StateFormula *formula, const double *z,
                           const double *slopes) {
  if (!formula->function)
    return;
  evaluate_formula(part, formula->function, z);
  for (size_t k = 0; k < formula->function->outputs; k++)
    part->output_slopes[k] =
        slopes[formula->places[k]] / part->outputs[k] / (formula->squared ? 2 : 1);
  formula_adjoint(d, part, formula->function, z);
}

static void multiply(size_t size, const double *factors, double *x) {
  for (size_t i = 0; i < size; i++)
    x[i] *= factors[i];
}

/* From x to the states. */

static void place_parameters(Part *part, const double *x, double *z) {
  const View *view = &part->view;
  double *theta = z + view->model->size;
  vector_copy(view->size, view->prior.mean, z);
  for (size_t j = 0; j < part->parameters; j++)
    if (part->effects[j] == NOWHERE)
      theta[j] = bounded_from(parameter_range(view_parameter(view, j)), x[part->places[j]]).value;
  if (!view->model->effects)
    return;
  evaluate_formula(part, view->model->effects->function, z);
  for (size_t j = 0; j < part->parameters; j++) {
    if (part->effects[j] == NOWHERE)
      continue;
    const double *prior = part->outputs + part->effects[j];
    theta[j] = parameter_to_state(view_parameter(view, j), prior[0]) +
               (prior[1] > 0 ? prior[1] : NAN) * x[part->places[j]];
  }
}

static void find_noise_scales(Density *d, Part *part, const double *x, const double *z,
                              double *scales) {
  const View *view = &part->view;
  if (view->model_error.count)
    find_scales(part, &view->problem->model_error.std, view->model_error.covariances[0], z, scales);
  else
    vector_fill(view->size, 1, scales);
  if (d->model_factor != NOWHERE)
    vector_scale(view->model->size, exp(x[d->model_factor]), scales);
}

/* Leaves the error of the initial state in the part's `error`, and its factors in `scales`. */
static void find_initial_error(Part *part, const double *x, const double *z, double *scales) {
  find_scales(part, &part->view.problem->background.std, part->initial, z, scales);
  part->initial->kind->root(part->initial, 1, x + part->controls, part->error, part->work);
  multiply(part->initial->size, scales, part->error);
}

void density_begin(Density *d, size_t experiment, const double *x, double *z, double *scales) {
  Part *part = &d->parts[experiment];
  place_parameters(part, x, z);
  find_initial_error(part, x, z, scales);
  vector_add(part->initial->size, 1, part->error, z);
  find_noise_scales(d, part, x, z, scales);
}

static size_t step_controls(const Part *part, size_t node) {
  return part->controls + part->initial->rank + node * noise_rank(&part->view);
}

static void find_step_error(Part *part, size_t node, const double *x, const double *scales) {
  vector_zero(part->view.model->size, part->error);
  noise_add_root(part->evaluator, node, 1, x + step_controls(part, node), part->error);
  multiply(part->view.model->size, scales, part->error);
}

void density_step(Density *d, size_t experiment, size_t node, const double *x, const double *scales,
                  const double *z, double *next) {
  Part *part = &d->parts[experiment];
  advance(part->evaluator, node, 1, z, next);
  if (!noise_rank(&part->view))
    return;
  find_step_error(part, node, x, scales);
  vector_add(part->view.model->size, 1, part->error, next);
}

static void follow_parameters(Part *part, const double *z, double *x) {
  const View *view = &part->view;
  if (view->model->effects)
    evaluate_formula(part, view->model->effects->function, z);
  for (size_t j = 0, i = view->model->size; j < part->parameters; j++, i++) {
    const Parameter *parameter = view_parameter(view, j);
    Range range = parameter_range(parameter);
    size_t k = part->effects[j];
    double scale = fmin(view->prior.covariance->std[i], range.upper - range.lower);
    x[part->places[j]] = k == NOWHERE ? bounded_to(range, z[i], BOUND_MARGIN * scale)
                                      : (z[i] - parameter_to_state(parameter, part->outputs[k])) /
                                            part->outputs[k + 1];
  }
}

static void divide_difference(size_t size, const double *a, const double *b, const double *scales,
                              double *quotient) {
  for (size_t i = 0; i < size; i++)
    quotient[i] = (a[i] - b[i]) / scales[i];
}

void density_follow(Density *d, size_t experiment, const double *states, double *x) {
  Part *part = &d->parts[experiment];
  const View *view = &part->view;
  follow_parameters(part, states, x);
  find_scales(part, &view->problem->background.std, part->initial, states, d->scales);
  divide_difference(part->initial->size, states, view->prior.mean, d->scales, part->error);
  part->initial->kind->whiten(part->initial, part->error, x + part->controls, part->work);
  double *z = d->adjoint, *next = d->spare;
  density_begin(d, experiment, x, z, d->scales);
  for (size_t node = 0; noise_rank(view) && node < view->last_node; node++) {
    advance(part->evaluator, node, 1, z, next);
    divide_difference(view->model->size, states + (node + 1) * view->size, next, d->scales,
                      part->error);
    noise_whiten(part->evaluator, node, part->error, x + step_controls(part, node));
    density_step(d, experiment, node, x, d->scales, z, next);
    vector_copy(view->size, next, z);
  }
}

/* The cost and its gradient. */

static bool within_bounds(const Density *d, const View *view) {
  for (size_t i = 0; view->lower && i < view->size; i++) {
    double excess = 0, largest = 0;
    for (size_t node = 0; node <= (i < view->model->size ? view->last_node : 0); node++) {
      double value = d->states[node * view->size + i];
      excess = fmax(excess, fmax(view->lower[i] - value, value - view->upper[i]));
      largest = fmax(largest, fabs(value));
    }
    if (excess > TOLERATED_EXCESS * largest)
      return false;
  }
  return true;
}

/* A factor f adds ln f for each value that is not censored, and divides its misfit. */
static void add_factor_slopes(const Density *d, const View *view, Observations seen,
                              const double *r, const double *slopes, double *gradient) {
  EACH_ROW (row, view, seen) {
    size_t place = d->stream_factors[distinct_stream(view, row.record->stream)];
    for (size_t j = 0; place != NOWHERE && j < row.width; j++)
      if (!isnan(row.values[j]))
        gradient[place] +=
            !record_censoring(view, row.record, j) - r[row.at + j] * slopes[row.at + j];
  }
}

/* Returns the cost of a node's values, and keeps its slopes by their misfits. */
static double observe(Density *d, Part *part, size_t node, double *gradient) {
  Evaluator *e = part->evaluator;
  Observations seen = observations_at(e, node);
  if (!seen.count)
    return 0;
  double *slopes = d->misfits + seen.offset, *r = d->weights + seen.count;
  misfit(e, node, 1, d->states + node * part->view.size, r);
  if (!vector_finite(seen.count, r))
    return NAN;
  double cost = misfit_weigh(e, node, WEIGH_FOR_STEP, r, d->weights, slopes);
  for (size_t j = 0; j < seen.count; j++) {
    cost += slopes[j] * slopes[j] / 2;
    slopes[j] *= d->weights[j];
  }
  if (!part->has_factors)
    return cost;
  add_factor_slopes(d, &part->view, seen, r, slopes, gradient);
  return cost + misfit_log_scale(e, node);
}

/* Leaves the adjoint of the first state. */
static void run_back(Density *d, Part *part, const double *x, double *gradient) {
  const View *view = &part->view;
  Evaluator *e = part->evaluator;
  size_t states = view->model->size;
  vector_zero(view->size, d->adjoint);
  vector_zero(states, d->scale_slopes);
  for (size_t node = view->last_node;; node--) {
    const double *z = d->states + node * view->size;
    misfit_adjoint(e, node, z, d->misfits + observations_at(e, node).offset, d->adjoint);
    if (!node)
      break;
    if (part->scales_noise)
      find_step_error(part, node - 1, x, d->scales);
    for (size_t i = 0; part->scales_noise && i < states; i++)
      d->scale_slopes[i] += d->adjoint[i] * part->error[i];
    if (noise_rank(view)) {
      vector_copy(states, d->adjoint, d->spare);
      multiply(states, d->scales, d->spare);
      noise_root_transpose(e, node - 1, d->spare, gradient + step_controls(part, node - 1));
    }
    advance_adjoint(e, node - 1, z - view->size, d->adjoint, d->spare);
    vector_copy(view->size, d->spare, d->adjoint);
  }
  for (size_t i = 0; d->model_factor != NOWHERE && i < states; i++)
    gradient[d->model_factor] += d->scale_slopes[i];
  scales_adjoint(d, part, &view->problem->model_error.std, d->states, d->scale_slopes);
}

static void initial_adjoint(Density *d, Part *part, const double *x, double *gradient) {
  const Covariance *c = part->initial;
  find_initial_error(part, x, d->states, d->scales);
  multiply(c->size, d->adjoint, part->error);
  scales_adjoint(d, part, &part->view.problem->background.std, d->states, part->error);
  multiply(c->size, d->adjoint, d->scales);
  c->kind->root_transpose(c, 1, d->scales, gradient + part->controls, part->work);
}

static double effects_adjoint(Density *d, Part *part, const double *x, double *gradient) {
  const View *view = &part->view;
  const Function *f = view->model->effects->function;
  double cost = 0;
  evaluate_formula(part, f, d->states);
  for (size_t j = 0; j < part->parameters; j++) {
    size_t k = part->effects[j], place = part->places[j];
    if (k == NOWHERE)
      continue;
    double slope = d->adjoint[view->model->size + j];
    part->output_slopes[k] =
        parameter_is_logarithmic(view_parameter(view, j)) ? slope / part->outputs[k] : slope;
    part->output_slopes[k + 1] = slope * x[place];
    gradient[place] = slope * part->outputs[k + 1] + x[place];
    cost += x[place] * x[place] / 2;
  }
  formula_adjoint(d, part, f, d->states);
  return cost;
}

/* Returns the cost of the priors. The first experiment counts those of the shared parameters. */
static double parameters_adjoint(Density *d, Part *part, const double *x, double *gradient) {
  const View *view = &part->view;
  double cost = view->model->effects ? effects_adjoint(d, part, x, gradient) : 0;
  for (size_t j = 0, i = view->model->size; j < part->parameters; j++, i++) {
    size_t place = part->places[j];
    if (part->effects[j] != NOWHERE)
      continue;
    Bounded theta = bounded_from(parameter_range(view_parameter(view, j)), x[place]);
    gradient[place] += d->adjoint[i] * theta.slope;
    if (place < d->shared && part != d->parts)
      continue;
    double distance = theta.value - view->prior.mean[i], precision = prior_precision(view, j);
    cost += precision * distance * distance / 2 - log(fabs(theta.slope));
    gradient[place] += precision * distance * theta.slope - theta.log_slope_slope;
  }
  return cost;
}

static double cost_of_part(Density *d, size_t experiment, const double *x, double *gradient) {
  Part *part = &d->parts[experiment];
  View *view = &part->view;
  for (size_t s = 0; part->has_factors && s < view->stream_count; s++) {
    size_t place = density_stream_factor(d, experiment, s);
    if (place != NOWHERE)
      view->streams[s].factor = exp(x[place]);
  }
  density_begin(d, experiment, x, d->states, d->scales);
  double cost = 0;
  for (size_t node = 0; node <= view->last_node; node++) {
    double *z = d->states + node * view->size;
    if (node)
      density_step(d, experiment, node - 1, x, d->scales, z - view->size, z);
    if (!vector_finite(view->size, z) || context_stopped(part->evaluator->context))
      return NAN;
  }
  if (!within_bounds(d, view))
    return INFINITY;
  for (size_t node = 0; node <= view->last_node; node++)
    cost += observe(d, part, node, gradient);
  if (!isfinite(cost))
    return NAN;
  run_back(d, part, x, gradient);
  initial_adjoint(d, part, x, gradient);
  size_t count = part->end - part->controls;
  vector_add(count, 1, x + part->controls, gradient + part->controls);
  return cost + vector_dot(count, x + part->controls, x + part->controls) / 2 +
         parameters_adjoint(d, part, x, gradient);
}

double density_cost(Density *d, const double *x, double *gradient) {
  double cost = 0;
  vector_zero(d->size, gradient);
  for (size_t i = 0; i < d->part_count && isfinite(cost); i++)
    cost += cost_of_part(d, i, x, gradient);
  return cost;
}
