#include "optimize/trust_region.h"

#include <math.h>

#include "base/vector.h"

/* A model in a logarithm says little beyond a factor of ten. Where the cost levels off towards zero
 * or infinity, this also bounds the gain that seems to be left. */
#define LONGEST_LOG_STEP 2.3
/* A correction longer than this part of its step shows that the expansion fails (Transtrum and
 * Sethna). */
#define LONGEST_BEND 0.5
#define FIRST_RADIUS 1.0
enum { VECTORS = 8 };

double trust_region_bytes(size_t size) {
  return sizeof(TrustRegion) + quadratic_bytes(size) + 8.0 * VECTORS * (double)size;
}

TrustRegion *trust_region_new(Context *context, const SmallProblem *problem) {
  size_t n = problem->size;
  double *v = context_doubles(context, VECTORS, n);
  if (!v)
    return NULL;
  TrustRegion made = {.context = context,
                      .problem = *problem,
                      .model = quadratic_new(context, n),
                      .x = v,
                      .unit = v + n,
                      .trial = v + 2 * n,
                      .step = v + 3 * n,
                      .lower = v + 4 * n,
                      .upper = v + 5 * n,
                      .gradient = v + 6 * n,
                      .bend = v + 7 * n};
  return context_copy(context, &made, 1, sizeof made);
}

static double evaluate_trial(TrustRegion *t) {
  for (size_t j = 0; j < t->problem.size; j++)
    t->trial[j] = fmax(t->problem.ranges[j].lower, fmin(t->problem.ranges[j].upper, t->trial[j]));
  t->trial_merit = t->problem.evaluate(t->problem.self, t->trial);
  double value = merit_value(t->trial_merit, 0);
  return isfinite(value) ? value : INFINITY;
}

static void end_search(void *self, bool accepted) {
  TrustRegion *t = self;
  if (!accepted)
    return;
  vector_copy(t->problem.size, t->trial, t->x);
  t->gain = merit_value(t->merit, 0) - merit_value(t->trial_merit, 0);
  t->merit = t->trial_merit;
  t->linearized = false;
  if (t->problem.accept)
    t->problem.accept(t->problem.self);
}

static void set_units(TrustRegion *t, bool from_model) {
  for (size_t j = 0; j < t->problem.size; j++) {
    double error = from_model ? 1 / quadratic_column_norm(t->model, j) : 0;
    double unit = fmax(fabs(t->x[j]), isfinite(error) ? error : 0);
    t->unit[j] = t->problem.ranges[j].logarithmic || unit == 0 ? 1 : unit;
  }
}

bool trust_region_start(TrustRegion *t, const double *x) {
  vector_copy(t->problem.size, x, t->trial);
  bool finite = isfinite(evaluate_trial(t));
  end_search(t, finite);
  set_units(t, false);
  return finite;
}

void trust_region_linearize(TrustRegion *t) {
  if (t->linearized)
    return;
  quadratic_clear(t->model);
  t->problem.linearize(t->problem.self, t->x, t->model);
  quadratic_finish(t->model);
  set_units(t, true);
  if (t->secant)
    secant_improve(t->secant, t->x, t->gain, t->model);
  t->linearized = true;
}

static Merit current(void *self) {
  return ((const TrustRegion *)self)->merit;
}

static StepShape find_step(void *self, const StepLimits *limits) {
  TrustRegion *t = self;
  trust_region_linearize(t);
  for (size_t j = 0; j < t->problem.size; j++) {
    const Range *range = &t->problem.ranges[j];
    double longest = range->logarithmic ? LONGEST_LOG_STEP : INFINITY;
    t->lower[j] = fmax(range->lower - t->x[j], -longest);
    t->upper[j] = fmin(range->upper - t->x[j], longest);
  }
  StepRegion region = {t->lower, t->upper, t->unit, LEAST_PRECISION};
  return t->shape = quadratic_step(t->model, &region, limits->radius, t->step);
}

static double try_straight(TrustRegion *t, double length) {
  vector_combine(t->problem.size, 1, t->x, length, t->step, t->trial);
  /* The sum's rounding must not leave an unknown just short of its bound. */
  for (size_t j = 0; j < t->problem.size; j++) {
    const Range *range = &t->problem.ranges[j];
    if (length * t->step[j] == range->lower - t->x[j])
      t->trial[j] = range->lower;
    if (length * t->step[j] == range->upper - t->x[j])
      t->trial[j] = range->upper;
  }
  return evaluate_trial(t);
}

/* Whether there is a correction that is short, and that should win back much of what was lost. */
static bool find_bend(TrustRegion *t, double lost) {
  size_t n = t->problem.size;
  vector_zero(n, t->gradient);
  t->problem.add_surprise(t->problem.self, t->step, t->gradient);
  quadratic_respond(t->model, t->gradient, t->bend);
  double square = 0;
  for (size_t j = 0; j < n; j++)
    square += (t->bend[j] / t->unit[j]) * (t->bend[j] / t->unit[j]);
  return square < LONGEST_BEND * LONGEST_BEND * t->shape.length_square &&
         -vector_dot(n, t->gradient, t->bend) / 2 > POOR_RATIO * lost;
}

static double try_step(void *self, double length, double penalty) {
  TrustRegion *t = self;
  (void)penalty;
  double value = try_straight(t, length), start = merit_value(t->merit, 0);
  double predicted = -t->shape.slope - t->shape.curvature / 2;
  if (!t->problem.add_surprise || !isfinite(value) || start - value > GOOD_RATIO * predicted ||
      !find_bend(t, value - start + predicted))
    return value;
  vector_add(t->problem.size, 1, t->bend, t->trial);
  double bent = evaluate_trial(t);
  return bent <= value ? bent : value < start ? try_straight(t, length) : value;
}

Ending trust_region_minimize(TrustRegion *t, GaussNewton settings) {
  settings.self = t;
  settings.current = current;
  settings.find_step = find_step;
  settings.try_step = try_step;
  settings.end_search = end_search;
  DampingRule rule = damping_trust_region(
      settings.resumes && t->radius > 0 ? t->radius : FIRST_RADIUS * sqrt((double)t->problem.size));
  Ending ending = gauss_newton_minimize(t->context, &settings, &rule);
  t->radius = rule.radius;
  return ending;
}
