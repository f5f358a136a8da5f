#include "optimize/lbfgs.h"

#include "base/vector.h"

#include <math.h>

static const double DECREASE = 1e-4, CURVATURE = 0.9; /* Wolfe's constants */
enum { MOST_TRIALS = 40, PATIENCE = 50 };

typedef struct {
  Context *context;
  const Lbfgs *lbfgs;
  double *x, *gradient, *direction;
  double value;
  size_t evaluations;
  /* A ring of steps s and gradient changes y. During a line search, slot `next` keeps the point
   * and gradient that it started from. */
  double *steps, *changes, *curvatures, *weights;
  size_t held, next;
  double scale; /* of the Hessian's first guess */
} LbfgsState;

/* A point on the line. */
typedef struct {
  double step, value, slope;
} Trial;

static double *slot(const LbfgsState *s, double *ring, size_t index) {
  return ring + index * s->lbfgs->size;
}

static double dot(const LbfgsState *s, const double *a, const double *b) {
  const Lbfgs *lbfgs = s->lbfgs;
  return lbfgs->inner ? lbfgs->inner(lbfgs->self, a, b) : vector_dot(lbfgs->size, a, b);
}

static double norm(const LbfgsState *s, const double *a) {
  return s->lbfgs->inner ? sqrt(dot(s, a, a)) : vector_norm(s->lbfgs->size, a);
}

static double value_noise(const LbfgsState *s, double value) {
  return (s->lbfgs->noise > 0 ? s->lbfgs->noise : 1e-13) * fabs(value);
}

static bool evaluate(LbfgsState *s) {
  s->evaluations++;
  s->value = s->lbfgs->evaluate(s->lbfgs->self, s->x, s->gradient);
  return isfinite(s->value) && vector_finite(s->lbfgs->size, s->gradient);
}

/* The two-loop recursion. */
static void choose_direction(LbfgsState *s) {
  size_t n = s->lbfgs->size, pairs = s->lbfgs->pairs;
  double *d = s->direction;
  vector_combine(n, -1, s->gradient, 0, s->gradient, d);
  for (size_t age = 1; age <= s->held; age++) {
    size_t i = (s->next + pairs - age) % pairs;
    s->weights[i] = dot(s, slot(s, s->steps, i), d) / s->curvatures[i];
    vector_add(n, -s->weights[i], slot(s, s->changes, i), d);
  }
  if (s->lbfgs->precondition)
    s->lbfgs->precondition(s->lbfgs->self, d);
  vector_scale(n, s->scale, d);
  for (size_t age = s->held; age >= 1; age--) {
    size_t i = (s->next + pairs - age) % pairs;
    double back = dot(s, slot(s, s->changes, i), d) / s->curvatures[i];
    vector_add(n, s->weights[i] - back, slot(s, s->steps, i), d);
  }
}

static Trial try_step(LbfgsState *s, double step) {
  size_t n = s->lbfgs->size;
  vector_combine(n, 1, slot(s, s->steps, s->next), step, s->direction, s->x);
  if (!evaluate(s))
    return (Trial){step, INFINITY, NAN};
  return (Trial){step, s->value, dot(s, s->gradient, s->direction)};
}

/* The minimum of the cubic through two trials, as a fraction of the way from a to b. Values that
 * differ by little more than rounding are ignored for the zero of the slopes. May be NAN. */
static double interpolate(Trial a, Trial b, double noise) {
  if (fabs(a.value - b.value) <= 100 * noise)
    return a.slope / (a.slope - b.slope);
  double mixed = a.slope + b.slope - 3 * (b.value - a.value) / (b.step - a.step);
  double root = sqrt(mixed * mixed - a.slope * b.slope);
  return 1 - (b.slope + root - mixed) / (b.slope - a.slope + 2 * root);
}

static double step_between(Trial low, Trial high, double noise) {
  double fraction = 0.1;
  if (isfinite(high.value)) {
    fraction = interpolate(low, high, noise);
    fraction = isfinite(fraction) ? fmin(fmax(fraction, low.step > 0 ? 0.1 : 0.01), 0.9) : 0.5;
  }
  return low.step + fraction * (high.step - low.step);
}

static double step_beyond(Trial before, Trial last) {
  double zero = last.step + (last.step - before.step) * last.slope / (before.slope - last.slope);
  return zero > last.step ? fmin(fmax(zero, 2 * last.step), 100 * last.step) : 10 * last.step;
}

/* Keeps a bracket whose low end is acceptable and still descends. Where values cannot be told
 * apart the slopes decide alone, as in Hager and Zhang's approximate Wolfe conditions. */
static bool search_line(LbfgsState *s, Trial start, double step) {
  double noise = value_noise(s, start.value);
  Trial low = start, high = {INFINITY, INFINITY, NAN};
  for (int i = 0; i < MOST_TRIALS && !context_poll(s->context); i++) {
    Trial trial = try_step(s, step), before = low;
    bool lower = trial.value <= start.value + DECREASE * step * start.slope + noise;
    if (lower && fabs(trial.slope) <= -CURVATURE * start.slope)
      return true;
    if (lower && trial.slope < 0 && trial.value <= low.value + noise)
      low = trial;
    else
      high = trial;
    if (high.step - low.step <= 1e-4 * low.step)
      break;
    step = isfinite(high.step) ? step_between(low, high, noise) : step_beyond(before, low);
  }
  /* At a kink or the edge of the domain, a plain decrease is all there is. */
  return !s->context->status && low.value < start.value - noise &&
         isfinite(try_step(s, low.step).value);
}

/* Turns the start of the line search into a pair, unless its curvature is not positive. */
static void remember(LbfgsState *s) {
  size_t n = s->lbfgs->size;
  double *step = slot(s, s->steps, s->next), *change = slot(s, s->changes, s->next);
  vector_combine(n, 1, s->x, -1, step, step);
  vector_combine(n, 1, s->gradient, -1, change, change);
  const double *weighted = change;
  if (s->lbfgs->precondition) {
    vector_copy(n, change, s->direction);
    s->lbfgs->precondition(s->lbfgs->self, s->direction);
    weighted = s->direction;
  }
  double curvature = dot(s, step, change);
  double scale = curvature / dot(s, change, weighted);
  if (!(curvature > 0 && scale > 0 && isfinite(scale)))
    return;
  s->scale = scale;
  s->curvatures[s->next] = curvature;
  s->next = (s->next + 1) % s->lbfgs->pairs;
  s->held++;
}

static bool take_step(LbfgsState *s, bool first) {
  size_t n = s->lbfgs->size;
  choose_direction(s);
  Trial start = {0, s->value, dot(s, s->gradient, s->direction)};
  if (!(start.slope < 0))
    return false;
  double longest = s->lbfgs->first_step > 0 ? s->lbfgs->first_step : 1;
  double step = first ? fmin(1, longest / norm(s, s->direction)) : 1;
  s->held = size_min(s->held, s->lbfgs->pairs - 1);
  vector_copy(n, s->x, slot(s, s->steps, s->next));
  vector_copy(n, s->gradient, slot(s, s->changes, s->next));
  if (search_line(s, start, step)) {
    remember(s);
    return true;
  }
  vector_copy(n, slot(s, s->steps, s->next), s->x);
  vector_copy(n, slot(s, s->changes, s->next), s->gradient);
  s->value = start.value;
  return false;
}

static bool take_step_or_restart(LbfgsState *s, bool first) {
  bool has_memory = s->held > 0;
  if (take_step(s, first))
    return true;
  s->held = 0;
  return has_memory && take_step(s, false);
}

static LbfgsStop iterate(LbfgsState *s, LbfgsIterate *now) {
  const Lbfgs *lbfgs = s->lbfgs;
  double best_value = s->value, best_norm = INFINITY;
  for (size_t last_gain = 0;; now->iteration++) {
    now->evaluations = s->evaluations;
    now->value = s->value;
    now->gradient_norm = norm(s, s->gradient);
    if (lbfgs->converged(lbfgs->self, now))
      return LBFGS_CONVERGED;
    if (now->iteration >= lbfgs->max_iterations)
      return LBFGS_ITERATIONS;
    if (s->value < best_value - value_noise(s, best_value) || now->gradient_norm < best_norm) {
      best_value = fmin(best_value, s->value);
      best_norm = fmin(best_norm, now->gradient_norm);
      last_gain = now->iteration;
    }
    /* A slow run is also slow to set records, so patience grows with its length. */
    if (now->iteration - last_gain > PATIENCE + last_gain / 4 ||
        !take_step_or_restart(s, now->iteration == 0))
      return LBFGS_STALLED;
  }
}

LbfgsResult lbfgs_minimize(Context *context, const Lbfgs *lbfgs, double *x) {
  Mark mark = context_mark(context);
  LbfgsState s = {.context = context, .lbfgs = lbfgs, .scale = 1};
  s.x = x;
  s.gradient = context_doubles(context, 1, lbfgs->size);
  s.direction = context_doubles(context, 1, lbfgs->size);
  s.steps = context_doubles(context, lbfgs->pairs, lbfgs->size);
  s.changes = context_doubles(context, lbfgs->pairs, lbfgs->size);
  s.curvatures = context_doubles(context, 1, lbfgs->pairs);
  s.weights = context_doubles(context, 1, lbfgs->pairs);
  LbfgsIterate now = {.value = NAN, .gradient_norm = NAN, .x = x, .gradient = s.gradient};
  LbfgsStop stop = LBFGS_INTERRUPTED;
  if (!context->status)
    stop = evaluate(&s) ? iterate(&s, &now) : LBFGS_NOT_FINITE;
  if (context_poll(context))
    stop = LBFGS_INTERRUPTED;
  context_release(context, mark);
  return (LbfgsResult){stop, now.iteration, s.evaluations, now.value, now.gradient_norm};
}

double lbfgs_bytes(size_t size, size_t pairs) {
  return sizeof(double) * (2 * (double)pairs + 2) * ((double)size + 1);
}
