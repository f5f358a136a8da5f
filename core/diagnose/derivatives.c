/* Every input is moved on its own scale and every output judged on its own, so units play no part.
 * Each output may take its best from a wide range of steps, which gets past kinks and fast growth,
 * and it counts against the tangent only where the differences agree among themselves. */
#include "diagnose/derivatives.h"

#include <math.h>

#include "base/random.h"
#include "base/vector.h"
#include "posterior/view.h"

enum { DIRECTIONS = 3, MOST_DIGITS = 11, POINTS = 2 };

static const double TANGENT_TOLERANCE = 1e-5, ADJOINT_TOLERANCE = 1e-8;
static const double DIFFERENCED_TOLERANCE = 1e-2;
/* A change below this share of an output's size counts as none. */
static const double NEGLIGIBLE = 1e-5;

/* The inputs are the state, followed by every parameter. */
typedef struct {
  Context *context;
  Random random;
  size_t states, inputs;
  double *centre, *scale, *upper; /* a fixed parameter has a scale of 0 */
  double *point, *moved, *directions;

  const Function *f;
  Call call;
  double tangent_tolerance, adjoint_tolerance;
  double *changes; /* the tangent in each direction */
  double *floor;   /* for each output, what is negligible */
  double *unit;    /* for each output, a typical change */
} Check;

static void set_input(Check *check, size_t i, double value, double std, double lower,
                      double upper) {
  double scale = fmax(std, 0.01 * fabs(value));
  check->centre[i] = fmin(fmax(value, lower), upper);
  check->scale[i] = fmin(scale > 0 ? scale : 1, (upper - lower) / 2);
  check->upper[i] = upper;
}

static void set_inputs(Check *check, const View *view) {
  const Model *model = view->model;
  const double *mean =
      view->problem->background.mean ? view->problem->background.mean : view->problem->twin.start;
  const Covariance *errors = view->problem->background.covariance;
  for (const Variable *v = model->variables; v < model->variables + model->variable_count; v++)
    for (size_t i = v->offset; i < v->offset + v->size; i++)
      set_input(check, i, mean ? mean[i] : 0, errors ? errors->std[i] : 0, v->min, v->max);
  for (size_t k = 0; k < model->parameter_count; k++) {
    const Parameter *p = &model->parameters[k];
    double std = p->prior == PRIOR_NORMAL ? p->std : 0.3 * fabs(p->value);
    if (p->prior == PRIOR_FIXED)
      check->centre[model->size + k] = p->value;
    else
      set_input(check, model->size + k, p->value, std, p->min, p->max);
  }
}

static bool evaluate(Check *check, const double *inputs, double *y) {
  Call call = check->call;
  call.parameters = inputs + check->states;
  check->f->kind->value(check->f, &call, 1, inputs, y);
  return vector_finite(check->f->outputs, y);
}

/* A mean is often special (zero, or on a kink), so the point lies a little off it: upwards, where
 * roots and logarithms exist, unless a bound is in the way. */
static bool choose_point(Check *check, double *y) {
  for (int digits = 1; digits < MOST_DIGITS && !context_poll(check->context); digits += 2) {
    for (size_t i = 0; i < check->inputs; i++) {
      double shift = pow(10, -digits) * (1 + random_uniform(&check->random)) * check->scale[i];
      check->point[i] =
          check->centre[i] + (check->centre[i] + shift < check->upper[i] ? 1 : -1) * shift;
    }
    if (evaluate(check, check->point, y))
      return true;
  }
  return false;
}

/* The last direction moves the estimated parameters alone, lest the state drown them. */
static bool take_tangents(Check *check, const double *y) {
  const Function *f = check->f;
  size_t m = f->outputs;
  bool estimated = vector_norm(check->inputs - check->states, check->scale + check->states) > 0;
  for (size_t k = 0; k < DIRECTIONS; k++) {
    double *direction = check->directions + k * check->inputs;
    for (size_t i = 0; i < check->inputs; i++)
      direction[i] = check->scale[i] * random_normal(&check->random);
    if (estimated && k == DIRECTIONS - 1)
      vector_zero(check->states, direction);
    f->kind->tangent(f, &check->call, check->point, 1, direction,
                     estimated ? direction + check->states : NULL, check->changes + k * m);
  }
  for (size_t i = 0; i < m; i++) {
    double own_scale = check->call.length > 0 ? check->scale[i] : 0;
    check->floor[i] = NEGLIGIBLE * fmax(fabs(y[i]), own_scale);
    check->unit[i] = check->floor[i];
    for (size_t k = 0; k < DIRECTIONS; k++)
      check->unit[i] = fmax(check->unit[i], fabs(check->changes[k * m + i]));
  }
  return vector_finite(DIRECTIONS * m, check->changes);
}

static double share(double part, double whole) {
  return part == 0 ? 0 : fabs(part) / whole;
}

/* The worst output's error, or NAN if some output's differences never settled. */
static double tangent_error(Check *check, size_t k) {
  size_t m = check->f->outputs;
  const double *direction = check->directions + k * check->inputs, *dy = check->changes + k * m;
  double *ahead = context_doubles(check->context, 4, m);
  bool *settled = NEW(check->context, bool, m);
  if (check->context->status)
    return NAN;
  double *behind = ahead + m, *previous = behind + m, *best = previous + m, worst = INFINITY;
  vector_fill(2 * m, INFINITY, previous);
  for (int digits = 1; digits <= MOST_DIGITS && worst > 1e-9 && !context_poll(check->context);
       digits++) {
    double step = pow(10, -digits);
    vector_combine(check->inputs, 1, check->point, step, direction, check->moved);
    evaluate(check, check->moved, ahead);
    vector_combine(check->inputs, 1, check->point, -step, direction, check->moved);
    evaluate(check, check->moved, behind);
    worst = 0;
    for (size_t i = 0; i < m; i++) {
      double slope = (ahead[i] - behind[i]) / (2 * step), drift = fabs(slope - previous[i]);
      settled[i] |= drift < 0.01 * fmin(fabs(slope - dy[i]), fabs(slope) + check->floor[i]) ||
                    (drift == 0 && digits < MOST_DIGITS / 2);
      best[i] = fmin(best[i], share(slope - dy[i], fmax(check->unit[i], fabs(slope))));
      previous[i] = slope;
      worst = fmax(worst, best[i]);
    }
  }
  double proven = 0;
  for (size_t i = 0; i < m; i++)
    proven = fmax(proven, settled[i] ? best[i] : 0);
  context_free(check->context, ahead);
  context_free(check->context, settled);
  if (worst <= check->tangent_tolerance)
    return worst;
  return proven > check->tangent_tolerance ? proven : NAN;
}

/* ⟨y_bar, dy⟩ = ⟨x_bar, dx⟩, relative to the size of the terms. */
static double adjoint_error(Check *check, double *y_bar) {
  size_t m = check->f->outputs;
  double *x_bar = check->moved, worst = 0;
  for (size_t i = 0; i < m; i++)
    y_bar[i] = random_normal(&check->random) / (check->unit[i] > 0 ? check->unit[i] : 1);
  vector_zero(check->inputs, x_bar);
  bool estimated = vector_norm(check->inputs - check->states, check->scale + check->states) > 0;
  check->f->kind->adjoint(check->f, &check->call, check->point, y_bar, x_bar,
                          estimated ? x_bar + check->states : NULL);
  double terms = (double)m;
  for (size_t i = 0; i < check->inputs; i++) {
    if (check->scale[i] == 0)
      x_bar[i] = 0;
    terms += x_bar[i] * check->scale[i] * x_bar[i] * check->scale[i];
  }
  if (!isfinite(terms))
    return 1;
  for (size_t k = 0; k < DIRECTIONS; k++) {
    double forward = vector_dot(m, y_bar, check->changes + k * m);
    double backward = vector_dot(check->inputs, x_bar, check->directions + k * check->inputs);
    worst = fmax(worst, share(forward - backward, sqrt(terms)));
  }
  return worst;
}

static DerivativeErrors check_at_a_point(Check *check, double *y) {
  DerivativeErrors errors = {NAN, NAN, false};
  if (!choose_point(check, y) || !take_tangents(check, y))
    return errors;
  bool unsettled = false;
  for (size_t k = 0; k < DIRECTIONS; k++) {
    double error = tangent_error(check, k);
    unsettled |= isnan(error);
    errors.tangent = fmax(errors.tangent, error);
  }
  bool refuted = errors.tangent > check->tangent_tolerance;
  if (unsettled && !refuted)
    errors.tangent = NAN;
  errors.adjoint = adjoint_error(check, y);
  errors.passed = !refuted && errors.adjoint <= check->adjoint_tolerance;
  return errors;
}

/* A failure must repeat at a second point, since the first may have met a kink. */
static DerivativeErrors check_function(Check *check, const Function *f, Call call,
                                       bool differenced) {
  Context *context = check->context;
  Mark mark = context_mark(context);
  check->f = f;
  check->call = call;
  check->call.context = context;
  check->call.parameters = check->point + check->states;
  check->call.work = context_doubles(context, f->kind->work(f, 1), 1);
  check->tangent_tolerance = differenced ? DIFFERENCED_TOLERANCE : TANGENT_TOLERANCE;
  check->adjoint_tolerance = differenced ? DIFFERENCED_TOLERANCE : ADJOINT_TOLERANCE;
  check->changes = context_doubles(context, DIRECTIONS, f->outputs);
  check->floor = context_doubles(context, f->outputs, 1);
  check->unit = context_doubles(context, f->outputs, 1);
  double *y = context_doubles(context, f->outputs, 1);
  DerivativeErrors errors = {NAN, NAN, false};
  for (int k = 0; k < POINTS && !errors.passed && !context_poll(context); k++)
    errors = check_at_a_point(check, y);
  context_release(context, mark);
  return errors;
}

static Call call_at(const View *view, size_t index) {
  Node node = view_node(view, index);
  return (Call){.step = node.step, .start = node.time, .time = node.time};
}

static Call first_call_of_stream(const View *view, size_t stream) {
  RecordRange records = view_records(view);
  for (const Record *record = records.begin; record < records.end; record++)
    if (record->stream == stream) {
      Call call = call_at(view, record->node);
      call.row = record->row;
      return call;
    }
  return call_at(view, 0);
}

Status derivatives_check(Context *context, const View *view, DerivativeErrors *errors) {
  const Model *model = view->model;
  size_t inputs = model->size + model->parameter_count;
  Mark mark = context_mark(context);
  Check check = {.context = context,
                 .random = random_seeded(1, RANDOM_METHOD),
                 .states = model->size,
                 .inputs = inputs,
                 .centre = context_doubles(context, inputs, 1),
                 .scale = context_doubles(context, inputs, 1),
                 .upper = context_doubles(context, inputs, 1),
                 .point = context_doubles(context, inputs, 1),
                 .moved = context_doubles(context, inputs, 1),
                 .directions = context_doubles(context, DIRECTIONS, inputs)};
  if (context->status)
    return context->status;
  set_inputs(&check, view);
  Call step = call_at(view, 0);
  step.length = model->dt;
  errors[0] = model->lacks_derivatives
                  ? (DerivativeErrors){NAN, NAN, true}
                  : check_function(&check, model->step, step, model->differenced);
  for (size_t s = 0; s < view->stream_count; s++)
    errors[1 + s] = view->streams[s].stated->observed.predicted_members
                        ? (DerivativeErrors){NAN, NAN, true}
                        : check_function(&check, view->streams[s].stated->observed.function,
                                         first_call_of_stream(view, s), false);
  context_release(context, mark);
  return context_poll(context);
}
