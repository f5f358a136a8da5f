#include "methods/lm_enks/search.h"

#include <math.h>

#include "base/vector.h"
#include "methods/lm_enks/differences.h"
#include "methods/variational/lagrangian.h"
#include "optimize/gamma_rule.h"
#include "optimize/gauss_newton.h"

/* Those of the thesis's section 5.2.3. */
static const GammaConstants THESIS = {
    .first = 1, .min = 1e-5, .max = 1e6, .factor = 8, .least_ratio = 1e-6, .least_gradient = 1e-6};

/* Gauss-Newton converges within this many iterations from a smoother's estimate, or not at all. */
enum { MOST_GUESS_ITERATIONS = 12 };
/* A run follows a guess if it stays this near, relative to each state. */
#define FOLLOWED 1e-9
/* Of the root of the tolerance: the standard deviations by which a state may miss its bound. */
#define VIOLATION_PART 1e-3
/* A step does not see the bounds that it is about to cross, so the penalty starts low. The highest
 * leaves half the digits of a Hessian that is formed. */
#define FIRST_PENALTY 10
#define MOST_PENALTY 1e8
/* A prior is vague if the posterior's error is below this part of its own. Narrowed by the root of
 * this, it changes that error by less than this part. */
#define VAGUE 1e-6

typedef struct {
  Context *context;
  const View *view;
  const LmEnksSettings *settings;
  Evaluator *evaluator;
  SmootherSetup *setup;
  void *smoother;
  Lagrangian *bounds; /* NULL without bounds */
  Iterate current, trial, other;
  Iterate best;            /* a fixed γ also takes steps uphill */
  double gamma, predicted; /* of the last step; NAN is predicted if the members overflowed */
  double *std, *members, *vector;
  size_t iterations;
  double left; /* what the cost of `best` could still lose; NAN if unknown */
} LmEnks;

double lm_enks_search_bytes(const View *view, const LmEnksSettings *s, size_t threads) {
  return s->smoother->bytes(view, s->members, threads) + 4 * iterate_bytes(view, false) +
         bands_bytes(view, BANDS_OF_ALL_NODES) + evaluator_bytes(view, 1) +
         (view->lower ? lagrangian_bytes(view) : 0) +
         8 * (double)view->size * (3.0 + node_count(view) + s->members);
}

/* An increment is measured against the background's error, or the model's if that is larger. */
static const double *increment_weights(Context *context, const View *view) {
  double *weights = context_doubles(context, view->size, 1);
  for (size_t i = 0; weights && i < view->size; i++) {
    double std = view->prior.covariance->std[i];
    for (size_t k = 0; i < view->model->size && k < view->model_error.count; k++)
      std = fmax(std, view->model_error.covariances[k]->std[i]);
    weights[i] = std > 0 ? 1 / std : 0;
  }
  return weights;
}

static double merit(const LmEnks *s, const Iterate *iterate) {
  double cost = cost_total(&iterate->cost);
  if (!isfinite(cost))
    return INFINITY;
  return cost + (s->bounds ? lagrangian_value(s->bounds, iterate->states) : 0);
}

/* Runs the model from the iterate's controls, or with those that come nearest to its states. */
static double evaluate(LmEnks *s, Iterate *iterate, bool follows_states) {
  if (!(follows_states ? iterate_follow(s->evaluator, iterate, false, s->vector)
                       : iterate_run(s->evaluator, iterate, NULL, 0, NULL)))
    iterate->cost.observations = INFINITY;
  return merit(s, iterate);
}

static bool negligible(const LmEnks *s, double decrease) {
  return decrease <= s->settings->tolerance * fmax(merit(s, &s->best), 1);
}

static Merit current(void *self) {
  const LmEnks *s = self;
  return (Merit){.cost = merit(s, &s->current)};
}

static Subproblem with_bounds(LmEnks *s, Subproblem sub) {
  if (s->bounds) {
    lagrangian_linearize(s->bounds, sub.states, false);
    sub.pins = s->bounds->pins;
    sub.targets = s->bounds->targets;
  }
  return sub;
}

/* Leaves the new controls in `trial`, and the new states in `other`. */
static Proposal propose(LmEnks *s, const double *states, double gamma) {
  Subproblem sub =
      with_bounds(s, (Subproblem){s->current.controls, states, gamma, s->settings->tau});
  Proposal proposal = {.controls = s->trial.controls, .states = s->other.states};
  s->gamma = gamma;
  s->predicted =
      s->settings->smoother->propose(s->smoother, &sub, &proposal) ? proposal.predicted : NAN;
  return proposal;
}

/* As in the thesis, a step is held to the decrease of the regularised model. */
static StepShape find_step(void *self, const StepLimits *limits) {
  LmEnks *s = self;
  propose(s, s->current.states, sqrt(limits->damping));
  double square = isnan(s->predicted) ? 0 : 2 * s->predicted;
  return (StepShape){.slope = -square, .curvature = square, .gradient_norm = sqrt(square)};
}

/* The rules take whole steps, in the controls or in the states. The first suits a small model
 * error, and the second a long chaotic window. Each costs one run, so both are tried. */
static double try_step(void *self, double length, double penalty) {
  (void)length, (void)penalty;
  LmEnks *s = self;
  if (isnan(s->predicted))
    return INFINITY;
  double value = evaluate(s, &s->trial, false);
  if (s->settings->smoother->finds_states && noise_rank(s->view) &&
      evaluate(s, &s->other, true) < value)
    iterate_swap(&s->trial, &s->other);
  return merit(s, &s->trial);
}

static void end_search(void *self, bool accepted) {
  LmEnks *s = self;
  if (accepted)
    iterate_swap(&s->current, &s->trial);
  double value = merit(s, &s->current);
  /* At the optimum a step changes the cost by rounding alone, and still sharpens the states. */
  if (accepted && value <= merit(s, &s->best) * (1 + COST_ROUNDING)) {
    iterate_copy(s->view, &s->current, &s->best);
    s->left = NAN;
  }
  context_progress(s->context, &(Progress){++s->iterations,
                                           value,
                                           sqrt(2 * s->predicted),
                                           {{"gamma", s->gamma}, {"accepted", accepted}}});
}

/* The rounding errors of an ensemble are a part of its prior spread, and can exceed a posterior
 * that is far narrower. A less vague prior gives the same posterior. Returns whether any was. */
static bool narrow_prior(LmEnks *s) {
  bool any = false;
  for (size_t i = 0; i < s->view->size; i++)
    if (s->std[i] < VAGUE * s->setup->narrowing[i] * s->view->prior.covariance->std[i]) {
      s->setup->narrowing[i] *= sqrt(VAGUE);
      any = true;
    }
  return any;
}

/* A quotient over a larger τ than would be chosen is no derivative, and proves no minimum. */
static double assess(LmEnks *s, bool bounded) {
  double tau = s->settings->tau;
  Subproblem sub = {s->best.controls, s->best.states, 0, tau <= MOST_TAU ? tau : 0};
  sub = bounded ? with_bounds(s, sub) : sub;
  Proposal scratch = {.controls = s->trial.controls, .states = s->other.states};
  const SmootherKind *kind = s->settings->smoother;
  s->setup->lost_digits = false;
  double left = kind->assess(s->smoother, &sub, &scratch, s->std, s->members);
  while (!isnan(left) && narrow_prior(s)) {
    s->setup->lost_digits = false;
    if (isnan(kind->assess(s->smoother, &sub, &scratch, s->std, s->members)))
      left = NAN;
  }
  vector_fill(s->view->size, 1, s->setup->narrowing);
  return left;
}

static bool at_minimum(LmEnks *s) {
  if (isnan(s->left))
    s->left = assess(s, true);
  return negligible(s, s->left);
}

/* A large γ makes any step small, so the verdict is that of a pass without it. */
static bool converged(void *self) {
  LmEnks *s = self;
  return negligible(s, s->predicted) && at_minimum(s);
}

static Status start(LmEnks *s, const Guess *guess) {
  double value = guess->given ? INFINITY : evaluate(s, &s->current, false);
  if (guess->states) {
    vector_copy(state_count(s->view), guess->states, s->trial.states);
    if (evaluate(s, &s->trial, true) < value) {
      iterate_swap(&s->current, &s->trial);
      value = merit(s, &s->current);
    }
  }
  if (!isfinite(value) && !context_poll(s->context))
    return guess->given ? explain_failed_guess(s->context)
                        : explain_failed_run(s->context, s->evaluator);
  iterate_copy(s->view, &s->current, &s->best);
  return s->context->status;
}

static bool follows(const LmEnks *s, const double *states) {
  for (size_t i = 0; i < state_count(s->view); i++)
    if (!(fabs(s->current.states[i] - states[i]) <= FOLLOWED * fabs(states[i])))
      return false;
  return true;
}

/* A perfect chaotic model cannot follow a guess: it runs off, to where its linearisation is
 * useless. So Gauss-Newton linearises about the guess itself, for as long as its steps shrink. */
static void improve_guess(LmEnks *s, double *states) {
  size_t limit = size_min(MOST_GUESS_ITERATIONS, s->settings->max_iterations / 2);
  double before = INFINITY;
  while (s->iterations < limit && !context_poll(s->context)) {
    Proposal proposal = propose(s, states, 0);
    if (isnan(s->predicted))
      return;
    vector_copy(state_count(s->view), proposal.states, states);
    s->predicted = proposal.observed;
    end_search(s, try_step(s, 1, 0) < merit(s, &s->current));
    if (!(proposal.observed < before) || negligible(s, proposal.observed))
      return;
    before = proposal.observed;
  }
}

static GammaRule rule_for(const View *view, const LmEnksSettings *settings) {
  GammaConstants constants = THESIS;
  constants.freedom = (double)view_present_count(view);
  constants.accuracy = sqrt((double)settings->members);
  GammaRule made = settings->choice == GAMMA_FIXED      ? gamma_fixed(settings->fixed_gamma)
                   : settings->choice == GAMMA_ADAPTIVE ? gamma_adaptive(&constants)
                                                        : gamma_probabilistic(&constants);
  if (view->linear && settings->choice != GAMMA_FIXED)
    made.rule.damping = THESIS.min * THESIS.min;
  return made;
}

/* By the posterior's standard deviations, or by a state's size where there is none. */
static void weigh_bounds(LmEnks *s) {
  bool known = !isnan(assess(s, false));
  lagrangian_list(s->bounds, s->view, NULL);
  for (Constraint *c = s->bounds->begin; c < s->bounds->end; c++) {
    double x = s->best.states[c->at], std = known ? s->std[c->at] : 0;
    double scale = std > 0 ? std : fabs(x) + fabs(constraint_excess(c, x));
    c->weight = scale > 0 ? 1 / scale : 1;
  }
}

static bool meets_bounds(const LmEnks *s) {
  return !s->bounds || lagrangian_violation(s->bounds, s->best.states) <=
                           VIOLATION_PART * sqrt(s->settings->tolerance);
}

/* Returns why it stopped. With bounds, the multipliers move after each minimisation. */
static const char *minimize(LmEnks *s) {
  GammaRule gamma = rule_for(s->view, s->settings);
  GaussNewton problem = {s, current, find_step, try_step, end_search, converged};
  if (s->bounds)
    weigh_bounds(s);
  for (;;) {
    problem.max_iterations = s->settings->max_iterations - s->iterations;
    Ending ending = gauss_newton_minimize(s->context, &problem, &gamma.rule);
    if (!ending.converged || meets_bounds(s))
      return !gamma.rule.update && !strcmp(ending.reason, "stalled") ? "overflow" : ending.reason;
    lagrangian_update(s->bounds, s->best.states);
    iterate_copy(s->view, &s->best, &s->current);
    s->left = NAN;
  }
}

/* As in 4D-Var, the errors are those of the problem without its bounds. Returns whether there are
 * any. */
static bool finish_bounded(LmEnks *s, bool has_std) {
  const View *view = s->view;
  has_std =
      has_std && (lagrangian_value(s->bounds, s->best.states) == 0 || !isnan(assess(s, false)));
  if (!meets_bounds(s))
    context_warn(s->context, "the search ended before it met the bounds: the trajectory is cut off "
                             "at them, and its cost may be too low");
  for (size_t i = 0; i < node_count(view); i++)
    view_clamp(view, 1, s->best.states + i * view->size);
  return has_std;
}

static void hand_out(LmEnks *s, const char *reason, const Output *output, Outcome *outcome) {
  const View *view = s->view;
  size_t members = s->settings->members;
  outcome->converged = at_minimum(s) && meets_bounds(s);
  bool has_std = !isnan(s->left);
  if (s->bounds)
    has_std = finish_bounded(s, has_std);
  if (context_poll(s->context))
    return;
  outcome->stop_reason = outcome->converged ? "gradient" : reason;
  outcome->iterations = s->iterations;
  outcome->has_cost = true;
  outcome->cost = s->best.cost;
  if (has_std)
    outcome->spread = (Spread){SPREAD_MEMBERS, members, s->members};
  if (has_std && s->setup->lost_digits)
    context_warn(s->context, "rounding may have spoilt the standard deviations: the observations "
                             "are too precise beside a vague background or model error");
  if (has_std && !s->settings->smoother->finds_states && members <= control_count(view) &&
      view->output_std != STD_UNWANTED)
    context_warn(s->context,
                 "%zu members cannot span %zu unknowns: each step searches only some directions, "
                 "and the standard deviations are likely too small",
                 members, control_count(view));
  for (size_t i = 0; i < node_count(view) && !s->context->status; i++)
    output->take(
        output->self, view->first_node + i,
        &(Estimate){.mean = s->best.states + i * view->size,
                    .std = has_std ? s->std + i * view->size : NULL,
                    .band = bands_at(has_std ? s->setup->bands : NULL, view->first_node + i)});
}

Status lm_enks_search(Context *context, const View *view, const LmEnksSettings *settings,
                      const Guess *guess, const Output *output, Outcome *outcome) {
  double *members = context_doubles(context, view->size, settings->members);
  Mark mark = context_mark(context);
  SmootherSetup setup = {view,
                         settings->members,
                         increment_weights(context, view),
                         random_seeded(settings->seed, RANDOM_POSTERIOR),
                         .bands = bands_new(context, view, BANDS_OF_ALL_NODES),
                         .narrowing = context_doubles(context, view->size, 1)};
  LmEnks s = {.context = context,
              .view = view,
              .settings = settings,
              .setup = &setup,
              .evaluator = evaluator_new(context, view, 1),
              .smoother = settings->smoother->create(context, &setup),
              .bounds =
                  view->lower ? lagrangian_new(context, view, FIRST_PENALTY, MOST_PENALTY) : NULL,
              .current = iterate_new(context, view, false),
              .trial = iterate_new(context, view, false),
              .other = iterate_new(context, view, false),
              .best = iterate_new(context, view, false),
              .std = context_doubles(context, node_count(view), view->size),
              .members = members,
              .vector = context_doubles(context, view->size, 1),
              .left = NAN};
  if (context->status || start(&s, guess))
    return context->status;
  vector_fill(view->size, 1, setup.narrowing);
  if (settings->choice != GAMMA_FIXED && guess->states && settings->smoother->finds_states &&
      !follows(&s, guess->states))
    improve_guess(&s, guess->states);
  hand_out(&s, minimize(&s), output, outcome);
  context_release(context, mark);
  return context->status;
}
