#include "optimize/gauss_newton.h"

#include <math.h>

/* A part of a larger cost than this could still be many standard deviations. */
#define LARGEST_SCALING_COST 1e4
/* Where no trial gains anything, a predicted gain below this part of the cost, or this multiple of
 * the problem's resolution, is put down to rounding. */
#define ROUNDING_GAIN 1e-7
#define ROUNDING_RESOLUTIONS 1e6
/* A step that gains less than this part of its prediction has in effect failed. */
#define FUTILE_RATIO 1e-3
/* A step crawls if it gains less than these parts of the cost and of what is left. */
#define CRAWL_OF_COST 1e-7
#define CRAWL_OF_LEFT 1e-2
enum { MOST_CRAWLS = 15 };
/* Along a valley that levels out, a trust region's model always promises a little more. It has
 * converged once so many iterations together gain nothing, with at most this multiple promised. */
enum { LEVEL_ITERATIONS = 5 };
#define LEVEL_PROMISE 30
/* The gain that may seem to be left at a kink (0.3 standard deviations), and as a part of the cost.
 */
#define KINK_GAIN 0.05
#define KINK_OF_COST 1e-3
/* The last step squares the infeasibility, so it may start this far from FEASIBLE. */
#define NEARLY_FEASIBLE 1e-3
/* The range of the part of its gain that an inner solve may leave. */
#define LOOSEST_SHARE 0.3
#define TIGHTEST_SHARE 0.01
enum { MOST_INNER_ITERATIONS = 2000 };

typedef struct {
  Context *context;
  const GaussNewton *problem;
  DampingRule *rule;
  double penalty, inner_share;
  Merit start;
  StepShape step;
} Driver;

double negligible_gain(double cost, double tolerance) {
  return tolerance * fmin(cost, LARGEST_SCALING_COST) + 1e-300;
}

/* The predicted fall of the merit function, over the step length. */
static double predicted_descent(const Driver *d, double length) {
  double broken = d->start.infeasibility;
  return broken * (d->penalty + broken * (1 - length / 2)) - d->step.slope -
         length * d->step.curvature / 2;
}

static void find_step(Driver *d) {
  const GaussNewton *problem = d->problem;
  StepLimits limits = {
      d->rule->damping,
      d->rule->radius,
      {.share = problem->linear ? 0 : d->inner_share,
       .enough = negligible_gain(problem->current(problem->self).cost, problem->tolerance) / 2,
       .most_iterations = MOST_INNER_ITERATIONS}};
  d->step = problem->find_step(problem->self, &limits);
  d->start = problem->current(problem->self);
  /* Beside a defect of mere rounding, any error in the step would call for a boundless penalty.
   * Otherwise the whole step must promise half its curvature's gain (Nocedal and Wright, 18.36);
   * the penalty is twice what that needs, and falls slowly. */
  double broken = d->start.infeasibility;
  if (broken > FEASIBLE) {
    double needed = (d->step.slope + 0.75 * d->step.curvature) / broken - broken / 2;
    d->penalty = fmax(2 * needed, 0.8 * d->penalty);
  }
}

static double gain_at(const Driver *d, double length) {
  return merit_value(d->start, d->penalty) -
         d->problem->try_step(d->problem->self, length, d->penalty);
}

/* With large residuals Gauss-Newton misjudges the curvature, by 2 - ratio along its step, and then
 * converges slowly. The parabola's minimum costs one more trial and saves many solves. */
static StepOutcome refine(const Driver *d, StepOutcome whole) {
  static const double WELL_PREDICTED = 0.2, LONGEST = 4, SLIGHT_DEFECTS = 0.1;
  if (fabs(whole.ratio - 1) < WELL_PREDICTED || d->rule->damping > 0 ||
      whole.gain < 100 * COST_ROUNDING * d->start.cost ||
      d->start.infeasibility > SLIGHT_DEFECTS * sqrt(d->step.curvature))
    return whole;
  double length = 1 / fmax(2 - whole.ratio, 1 / LONGEST), gain = gain_at(d, length);
  if (gain > whole.gain)
    return (StepOutcome){length, gain, whole.ratio};
  gain_at(d, 1);
  return whole;
}

/* Backtracks to a parabola's minimum, but to between a fifth and a half of the length. */
static StepOutcome search_along_step(const Driver *d, bool last) {
  const DampingRule *rule = d->rule;
  /* The last step only polishes, and may lose to rounding what it gains. */
  double slack = COST_ROUNDING * d->start.cost +
                 (last ? negligible_gain(d->start.cost, d->problem->tolerance) : 0);
  double length = 1, descent = predicted_descent(d, 0);
  StepOutcome outcome = {0};
  for (int trial = 0; trial < (last ? 1 : rule->trials) && !context_poll(d->context); trial++) {
    double gain = gain_at(d, length), predicted = length * predicted_descent(d, length);
    outcome = (StepOutcome){0, gain, predicted > 0 ? gain / predicted : 1};
    if (isinf(rule->least_ratio) ? isfinite(gain)
                                 : gain + (trial ? 0 : slack) > rule->least_ratio * predicted) {
      outcome.length = length;
      return last || trial || rule->trials == 1 ? outcome : refine(d, outcome);
    }
    double parabola = descent * length / (2 * (descent * length - gain));
    length *= isfinite(parabola) ? fmax(0.2, fmin(0.5, parabola)) : 0.2;
  }
  outcome.ratio = fmin(outcome.ratio, 0);
  return outcome;
}

/* The better the linear problem foretold the gain, the more it is worth solving (Eisenstat and
 * Walker). */
static double next_inner_share(StepOutcome outcome) {
  double error = outcome.length == 1 ? fabs(1 - outcome.ratio) : 1;
  return fmin(LOOSEST_SHARE, fmax(TIGHTEST_SHARE, 3 * error));
}

static void log_iteration(const Driver *d, StepOutcome outcome, Merit now) {
  Progress progress = {.iteration = ++*d->problem->logged,
                       .cost = now.cost + now.offset,
                       .gradient_norm = sqrt(d->step.curvature),
                       .extra = {{"step_length", outcome.length},
                                 {"damping", d->rule->damping},
                                 {"constraint_norm", now.infeasibility},
                                 {"inner_iterations", (double)d->step.inner_iterations}}};
  context_progress(d->context, &progress);
}

/* What is left to gain, at most. Damping can shrink a step's gain by a factor of 1 + damping. */
static double gain_left(const Driver *d) {
  double damping = d->rule->damping;
  return ((d->step.curvature + damping * d->step.length_square) / 2 + d->step.left) * (1 + damping);
}

Ending end_at_kink(double cost, double left) {
  bool near = left <= fmin(KINK_GAIN, KINK_OF_COST * cost);
  return (Ending){near, near ? "kink" : "stalled", sqrt(2 * left)};
}

static Ending end_stall(Driver *d) {
  if (d->problem->converged)
    return (Ending){.reason = "stalled"};
  d->rule->damping = 0;
  find_step(d);
  return d->start.infeasibility <= FEASIBLE ? end_at_kink(d->start.cost, gain_left(d))
                                            : (Ending){.reason = "stalled"};
}

/* Counts the iterations on end that got nowhere, in each of three ways. */
typedef struct {
  int failures, crawls, returns;
  double lowest;
  int level; /* iterations that together have gained only `level_gain` */
  double level_gain;
} Stagnation;

static bool levels_out(Stagnation *s, double gain, double left, double negligible) {
  bool level = s->level_gain + gain <= negligible;
  s->level = level ? s->level + 1 : 0;
  s->level_gain = level ? s->level_gain + gain : 0;
  return s->level >= LEVEL_ITERATIONS && left <= LEVEL_PROMISE * negligible;
}

static bool stagnates(Stagnation *s, const DampingRule *rule, StepOutcome outcome, Merit now,
                      double left) {
  double slight = fmin(CRAWL_OF_COST * now.cost, CRAWL_OF_LEFT * left);
  s->failures = outcome.length > 0 ? 0 : s->failures + 1;
  if (outcome.length == 0 && rule->trials == 1)
    return s->failures > rule->most_failures;
  /* As at a kink, where steps shrink while the prediction does not. */
  s->crawls = outcome.length == 0 || outcome.gain < slight ? s->crawls + 1 : 0;
  /* Steps into defects and out again may each seem to gain, and still go round in a circle. */
  if (now.infeasibility <= FEASIBLE) {
    s->returns = s->lowest - (now.cost + now.offset) < slight ? s->returns + 1 : 0;
    s->lowest = fmin(s->lowest, now.cost + now.offset);
  }
  return s->failures > rule->most_failures ||
         (rule->adapts && (s->crawls > MOST_CRAWLS || s->returns > MOST_CRAWLS));
}

Ending gauss_newton_minimize(Context *context, const GaussNewton *problem, DampingRule *rule) {
  Driver d = {.context = context, .problem = problem, .rule = rule, .inner_share = LOOSEST_SHARE};
  Stagnation stagnation = {.lowest = INFINITY};
  bool undamped_is_futile = false;
  for (size_t done = 0; done < problem->max_iterations; done++) {
    find_step(&d);
    if (context_poll(context))
      return (Ending){.reason = "stopped"};
    double predicted = d.step.curvature / 2 + d.step.left, left = gain_left(&d);
    double negligible = negligible_gain(d.start.cost, problem->tolerance) + problem->resolution +
                        problem->least_gain;
    if (!isfinite(left))
      return (Ending){.reason = "not_finite"};
    bool trusted =
        !problem->converged && (rule->damping == 0 || !rule->adapts || undamped_is_futile);
    bool last = trusted && left <= negligible && d.start.infeasibility < NEARLY_FEASIBLE;
    StepOutcome outcome = search_along_step(&d, last);
    problem->end_search(problem->self, outcome.length > 0);
    if (context_poll(context))
      return (Ending){.reason = "stopped"};
    Merit now = problem->current(problem->self);
    if (problem->logged)
      log_iteration(&d, outcome, now);
    double gain = outcome.length > 0 ? outcome.gain : 0;
    bool stuck = !(gain > FUTILE_RATIO * predicted);
    double rounding =
        ROUNDING_GAIN * now.cost + ROUNDING_RESOLUTIONS * problem->resolution + problem->least_gain;
    if (now.infeasibility <= FEASIBLE && (last || (stuck && trusted && left <= rounding)))
      return (Ending){.converged = true, .reason = last ? "gradient" : "rounding"};
    if (rule->radius > 0 && trusted &&
        levels_out(&stagnation, gain, left, negligible_gain(now.cost, problem->tolerance)))
      return (Ending){.converged = true, .reason = "rounding"};
    if (problem->converged && problem->converged(problem->self))
      return (Ending){.converged = true, .reason = "gradient"};
    if (rule->damping == 0)
      undamped_is_futile = !(gain > FUTILE_RATIO * predicted_descent(&d, 1));
    if (stagnates(&stagnation, rule, outcome, now, left) ||
        (rule->update && !rule->update(rule, &d.step, &outcome)))
      return end_stall(&d);
    d.inner_share = next_inner_share(outcome);
    if (!trusted && rule->adapts && predicted <= fmax(negligible, stuck ? rounding : 0))
      rule->damping = 0;
  }
  return (Ending){.reason = "max_iterations"};
}
