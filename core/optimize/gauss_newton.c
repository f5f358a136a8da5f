#include "optimize/gauss_newton.h"

#include <math.h>

#define SUFFICIENT_GAIN 1e-4
#define FEASIBLE 1e-6
/* Where no trial gains anything, a promise below this share of the cost is put down to rounding. */
#define ROUNDING_GAIN 1e-7
#define CRAWL 1e-7
/* The gain that may seem to be left at a kink, and as a share of the cost. */
#define KINK 0.05
#define KINK_SHARE 1e-3
#define LOOSEST_SHARE 0.3
#define TIGHTEST_SHARE 0.01
enum { MOST_TRIALS = 25, MOST_FAILED_SEARCHES = 3, MOST_CRAWLS = 15, MOST_INNER_ITERATIONS = 2000 };

typedef struct {
  Context *context;
  const GaussNewton *problem;
  double damping, penalty, inner_share;
  bool adapts;
  bool undamped_is_futile; /* the last undamped step gained next to none of its promise */
  Standing start;
  StepShape step;
} Search;

/* A share of a very large cost could still be many standard deviations, so the cost is capped. */
double negligible_gain(double cost, double tolerance) {
  return tolerance * fmin(cost, 1e4) + 1e-300;
}

static double promised_gain(const Search *s, double share) {
  double broken = s->start.infeasibility;
  return share * (broken * (s->penalty + broken * (1 - share / 2)) - s->step.slope -
                  share * s->step.curvature / 2);
}

static void find_step(Search *s) {
  const GaussNewton *problem = s->problem;
  InnerLimits limits = {
      .share = problem->linear ? 0 : s->inner_share,
      .enough = negligible_gain(problem->current(problem->self).cost, problem->tolerance) / 2,
      .most_iterations = MOST_INNER_ITERATIONS};
  s->step = problem->find_step(problem->self, s->damping, &limits);
  s->start = problem->current(problem->self);
  double broken = s->start.infeasibility;
  /* Beside a defect of mere rounding, any error in the step would call for a boundless penalty. */
  if (broken > FEASIBLE) {
    double needed = (s->step.slope + 0.75 * s->step.curvature) / broken - broken / 2;
    s->penalty = fmax(2 * needed, 0.8 * s->penalty);
  }
}

typedef struct {
  double share; /* of the step that was taken; 0 for none */
  double ratio; /* of its gain to its promise */
  double gain;
} Taken;

/* With large residuals Gauss-Newton misjudges the curvature, by 2 - ratio along its step, and then
 * converges slowly. The parabola's minimum costs one more trial and saves many solves. */
static Taken refine(const Search *s, Taken whole) {
  const GaussNewton *problem = s->problem;
  if (fabs(whole.ratio - 1) < 0.2 || s->damping > 0 || whole.gain < 1e-11 * s->start.cost ||
      s->start.infeasibility > 0.1 * sqrt(s->step.curvature))
    return whole;
  double share = 1 / fmax(2 - whole.ratio, 0.25);
  double gain =
      merit_of(s->start, s->penalty) - problem->try_step(problem->self, share, s->penalty);
  if (gain > whole.gain)
    return (Taken){share, whole.ratio, gain};
  problem->try_step(problem->self, 1, s->penalty);
  return whole;
}

static Taken search_along_step(const Search *s, bool last) {
  const GaussNewton *problem = s->problem;
  double start = merit_of(s->start, s->penalty), share = 1;
  double descent = promised_gain(s, 1e-9) / 1e-9;
  /* The last step only polishes, and may lose to rounding what it gains. */
  double slack =
      1e-13 * s->start.cost + (last ? negligible_gain(s->start.cost, problem->tolerance) : 0);
  bool blind = problem->globalization == GLOBAL_NONE;
  for (int trials = 0; trials < MOST_TRIALS && !context_poll(s->context); trials++) {
    double gain = start - problem->try_step(problem->self, share, s->penalty);
    double promise = promised_gain(s, share);
    if (blind ? isfinite(gain) : gain + (trials ? 0 : slack) > SUFFICIENT_GAIN * promise) {
      Taken taken = {share, promise > 0 ? gain / promise : 1, gain};
      return blind || last || trials ? taken : refine(s, taken);
    }
    if (blind || last)
      break;
    double parabola = descent * share / (2 * (descent * share - gain));
    share *= isfinite(parabola) ? fmax(0.2, fmin(0.5, parabola)) : 0.2;
  }
  return (Taken){0};
}

static void adapt_damping(Search *s, Taken taken) {
  if (s->damping == 0)
    s->undamped_is_futile = !(taken.gain > 1e-3 * promised_gain(s, 1));
  if (!s->adapts)
    return;
  double stiffness = s->step.length_square > 0 ? s->step.curvature / s->step.length_square : 1;
  /* Shortening a step by half is the search's business, and no reason to turn it. */
  if (taken.share < 0.25)
    s->damping += (stiffness + s->damping) * (0.25 / fmax(taken.share, 1e-3) - 1);
  else if (taken.share == 1 && taken.ratio > 0.25)
    s->damping /= taken.ratio > 0.75 ? 10 : 2;
  if (!(s->damping > 1e-2 * fmin(1, stiffness)))
    s->damping = 0;
}

/* The better the linear problem foretold the gain, the more it is worth solving (Eisenstat and
 * Walker). */
static double next_inner_share(Taken taken) {
  double error = taken.share == 1 ? fabs(1 - taken.ratio) : 1;
  return fmin(LOOSEST_SHARE, fmax(TIGHTEST_SHARE, 3 * error));
}

static void log_iteration(const Search *s, Taken taken, Standing now) {
  Progress progress = {.iteration = ++*s->problem->logged,
                       .cost = now.cost,
                       .gradient_norm = sqrt(s->step.curvature),
                       .extra = {{"step_length", taken.share},
                                 {"damping", s->damping},
                                 {"constraint_norm", now.infeasibility},
                                 {"inner_iterations", (double)s->step.inner_iterations}}};
  context_progress(s->context, &progress);
}

/* What is left to gain, at most. Damping can shrink a step's gain by a factor of 1 + damping. */
static double gain_left(const Search *s) {
  return ((s->step.curvature + s->damping * s->step.length_square) / 2 + s->step.left) *
         (1 + s->damping);
}

Ending end_at_kink(double cost, double left) {
  bool near = left <= fmin(KINK, KINK_SHARE * cost);
  return (Ending){near, near ? "kink" : "stalled", sqrt(2 * left)};
}

static Ending end_stall(Search *s) {
  s->damping = 0;
  find_step(s);
  return s->start.infeasibility <= FEASIBLE ? end_at_kink(s->start.cost, gain_left(s))
                                            : (Ending){.reason = "stalled"};
}

Ending gauss_newton_minimize(Context *context, const GaussNewton *problem) {
  bool fixed = !isnan(problem->fixed_damping);
  Search s = {.context = context,
              .problem = problem,
              .inner_share = LOOSEST_SHARE,
              .damping = fixed ? problem->fixed_damping : 0,
              .adapts = !fixed && problem->globalization == GLOBAL_LEVENBERG_MARQUARDT};
  int failures = 0, crawls = 0, returns = 0;
  double lowest = INFINITY;
  for (size_t done = 0; done < problem->max_iterations; done++) {
    find_step(&s);
    if (context_poll(context))
      return (Ending){.reason = "stopped"};
    double promise = s.step.curvature / 2 + s.step.left, left = gain_left(&s);
    double negligible = negligible_gain(s.start.cost, problem->tolerance) + problem->resolution;
    if (!isfinite(left))
      return (Ending){.reason = "not_finite"};
    bool trusted = s.damping == 0 || !s.adapts || s.undamped_is_futile;
    bool last = trusted && left <= negligible && s.start.infeasibility < 1e3 * FEASIBLE;
    Taken taken = search_along_step(&s, last);
    problem->end_search(problem->self, taken.share > 0);
    if (context_poll(context))
      return (Ending){.reason = "stopped"};
    Standing now = problem->current(problem->self);
    if (problem->logged)
      log_iteration(&s, taken, now);

    bool stuck = !(taken.gain > 1e-3 * promise);
    double rounding = ROUNDING_GAIN * now.cost + 1e6 * problem->resolution;
    if (now.infeasibility <= FEASIBLE && (last || (stuck && trusted && left <= rounding)))
      return (Ending){.converged = true, .reason = last ? "gradient" : "rounding"};
    /* As at a kink, where steps shrink while the promise does not. */
    crawls = taken.gain < CRAWL * now.cost && taken.gain < 1e-2 * left ? crawls + 1 : 0;
    /* Steps into defects and out again may each seem to gain, and still go round in a circle. */
    if (now.infeasibility <= FEASIBLE) {
      returns = lowest - now.cost < fmin(CRAWL * now.cost, 1e-2 * left) ? returns + 1 : 0;
      lowest = fmin(lowest, now.cost);
    }
    failures = taken.share > 0 ? 0 : failures + 1;
    if (failures > (s.adapts ? MOST_FAILED_SEARCHES : 0) ||
        (s.adapts && (crawls > MOST_CRAWLS || returns > MOST_CRAWLS)))
      return end_stall(&s);
    adapt_damping(&s, taken);
    s.inner_share = next_inner_share(taken);
    if (!trusted && promise <= fmax(negligible, stuck ? rounding : 0))
      s.damping = 0;
  }
  return (Ending){.reason = "max_iterations"};
}
