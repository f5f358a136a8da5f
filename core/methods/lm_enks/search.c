#include "methods/lm_enks/search.h"

#include <math.h>

#include "base/vector.h"
#include "optimize/probabilistic_lm.h"

/* The constants of the thesis's section 5.2.3. */
static const GammaRule thesis_rule = {
    .first = 1, .min = 1e-5, .max = 1e6, .factor = 8, .least_ratio = 1e-6, .least_gradient = 1e-6};

enum { MOST_LOOSE_ITERATIONS = 12 };
/* A quotient over more of the spread than this is no derivative, and cannot vouch for a minimum. */
#define TRUSTED_TAU 1e-3
/* Of the root of the tolerance: the standard deviations by which a state may miss its bound. */
#define GAP_SHARE 1e-3

typedef struct {
  Context *context;
  const View *view;
  const SearchSettings *settings;
  Evaluator *evaluator;
  void *solver;
  Fence *fence; /* NULL without bounds */
  Random random;
  Trajectory current, trial, other, best;
  Proposal proposal;
  Posterior posterior;
  double *work;
  double gamma;
  size_t iterations;
  double left; /* what the cost of `best` could still lose; NAN if unknown */
} Search;

double search_bytes(const View *view, const SearchSettings *s, size_t threads) {
  return s->solver->bytes(view, s->members, threads) + 5 * trajectory_bytes(view) +
         evaluator_bytes(view, 1) + (view->lower ? fence_bytes(view, node_count(view)) : 0) +
         8 * (trajectory_work(view) + (double)view->size * (1.0 + node_count(view) + s->members));
}

/* An increment is measured against the background's error, or failing that the model's. */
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

static double total(const Trajectory *t) {
  return cost_total(&t->cost) + t->penalty;
}

static void evaluate(Search *s, const double *target, Trajectory *t) {
  trajectory_run(s->evaluator, target, t, s->work);
  t->penalty = isfinite(cost_total(&t->cost)) ? fence_cost(s->fence, t->states) : 0;
}

static void swap(Trajectory *a, Trajectory *b) {
  Trajectory kept = *a;
  *a = *b;
  *b = kept;
}

static bool negligible(const Search *s, double decrease) {
  return decrease <= s->settings->tolerance * fmax(total(&s->best), 1);
}

static void take_trial(Search *s) {
  swap(&s->current, &s->trial);
  /* At the optimum a step changes the cost by rounding alone, and still sharpens the states. */
  if (total(&s->current) <= total(&s->best) * (1 + 1e-13)) {
    trajectory_copy(s->view, &s->current, &s->best);
    s->left = NAN;
  }
}

/* A step may be taken in the controls or in the states. The first suits a small model error, and
 * the second a long chaotic window. Each costs one run, so both are tried. */
static void try_proposal(Search *s) {
  size_t controls = control_count(s->view);
  vector_copy(controls, s->proposal.controls, s->trial.controls);
  evaluate(s, NULL, &s->trial);
  if (!s->settings->solver->finds_states || !noise_rank(s->view))
    return;
  vector_copy(controls, s->proposal.controls, s->other.controls);
  evaluate(s, s->proposal.states, &s->other);
  if (total(&s->other) < total(&s->trial))
    swap(&s->trial, &s->other);
}

static void log_iteration(Search *s, double gamma, double predicted, bool taken) {
  context_progress(s->context, &(Progress){++s->iterations,
                                           total(&s->current),
                                           sqrt(2 * predicted),
                                           {{"gamma", gamma}, {"accepted", taken}}});
}

static Status start(Search *s, const Guess *guess) {
  evaluate(s, guess->binding ? guess->states : NULL, &s->current);
  if (guess->states && !guess->binding) {
    evaluate(s, guess->states, &s->trial);
    if (total(&s->trial) < total(&s->current))
      swap(&s->current, &s->trial);
  }
  if (!isfinite(total(&s->current)))
    return trajectory_explain(s->context, s->evaluator, &s->current, s->work);
  trajectory_copy(s->view, &s->current, &s->best);
  return STATUS_OK;
}

static bool reaches(const Search *s, const double *states) {
  for (size_t i = 0; i < node_count(s->view) * s->view->size; i++)
    if (!(fabs(s->current.states[i] - states[i]) <= 1e-9 * (fabs(states[i]) + 1e-300)))
      return false;
  return true;
}

/* A perfect chaotic model cannot follow a guess: it runs off, to where its linearisation is
 * useless. So the guess itself is linearised about, gaps and all, for as long as the steps shrink.
 */
static void close_gaps(Search *s, double *states) {
  Probe probe = {.tau = s->settings->probe.tau};
  size_t limit = size_min(MOST_LOOSE_ITERATIONS, s->settings->max_iterations / 2);
  double before = INFINITY;
  while (s->iterations < limit && !context_poll(s->context)) {
    Trajectory loose = {.controls = s->current.controls, .states = states};
    if (!s->settings->solver->propose(s->solver, &loose, &probe, &s->proposal))
      return;
    try_proposal(s);
    bool taken = total(&s->trial) < total(&s->current);
    if (taken)
      take_trial(s);
    log_iteration(s, 0, s->proposal.moved, taken);
    if (!(s->proposal.moved < before) || negligible(s, s->proposal.moved))
      return;
    before = s->proposal.moved;
    vector_copy(node_count(s->view) * s->view->size, s->proposal.states, states);
  }
}

static double next_gamma(const Search *s, bool taken, double ratio, double predicted) {
  const GammaRule *rule = &thesis_rule;
  if (s->settings->choice == GAMMA_FIXED)
    return s->gamma;
  if (s->settings->choice == GAMMA_PROBABILISTIC)
    return gamma_next(rule, s->gamma, taken, sqrt(2 * predicted),
                      gamma_probability(rule, s->iterations, (double)view_present_count(s->view),
                                        sqrt((double)s->settings->members)));
  /* Unlike algorithm 5.1, γ also falls: otherwise one early failure slows every later step. */
  if (!taken)
    return s->gamma * rule->factor;
  return ratio < 0.25 ? s->gamma * 2 : fmax(rule->min, s->gamma / (ratio > 0.75 ? 4 : 1));
}

static double measure(Search *s, const Fence *fence) {
  double tau = s->settings->probe.tau;
  Probe probe = {.tau = tau <= TRUSTED_TAU ? tau : 0, .fence = fence};
  return s->settings->solver->assess(s->solver, &s->best, &probe, &s->proposal, &s->posterior);
}

static void assess(Search *s) {
  if (isnan(s->left))
    s->left = measure(s, s->fence);
}

/* The fence has changed, and with it the function that is minimised. */
static void restart(Search *s) {
  s->best.penalty = fence_cost(s->fence, s->best.states);
  trajectory_copy(s->view, &s->best, &s->current);
  s->left = NAN;
}

static bool meets_bounds(const Search *s) {
  return !s->fence ||
         fence_gap(s->fence, s->best.states) <= GAP_SHARE * sqrt(s->settings->tolerance);
}

/* Returns why to stop, or NULL. */
static const char *iterate(Search *s) {
  const SearchSettings *settings = s->settings;
  Probe probe = {s->gamma, settings->probe.tau, s->fence};
  bool solved = settings->solver->propose(s->solver, &s->current, &probe, &s->proposal);
  if (solved)
    try_proposal(s);
  double predicted = solved ? s->proposal.predicted : NAN;
  double gain = solved ? total(&s->current) - total(&s->trial) : -INFINITY;
  bool fixed = settings->choice == GAMMA_FIXED, small = negligible(s, predicted);
  bool taken = fixed ? isfinite(gain)
                     : gain >= thesis_rule.least_ratio * predicted ||
                           (small && gain >= -1e-13 * total(&s->current));
  s->gamma = next_gamma(s, taken, small ? 1 : gain / predicted, predicted);
  if (taken)
    take_trial(s);
  log_iteration(s, probe.gamma, predicted, taken);
  /* A large γ makes any step small, so the verdict is that of a pass without it. */
  if (small) {
    assess(s);
    if (negligible(s, s->left) && meets_bounds(s))
      return "gradient";
    if (negligible(s, s->left)) {
      fence_scale(s->fence, s->posterior.std);
      fence_move(s->fence, s->best.states);
      restart(s);
      return NULL;
    }
  }
  if (fixed)
    return taken ? NULL : "overflow";
  return s->gamma > thesis_rule.max ? "stalled" : NULL;
}

/* As in 4D-Var, the errors are those of the problem without its bounds. Returns whether there are
 * any. */
static bool finish_bounded(Search *s, bool has_std) {
  const View *view = s->view;
  has_std = has_std && (s->best.penalty == 0 || !isnan(measure(s, NULL)));
  if (!meets_bounds(s))
    context_warn(s->context, "the search ended before it met the bounds: the trajectory is cut off "
                             "at them, and its cost may be too low");
  for (size_t i = 0; i < node_count(view); i++)
    view_clamp(view, 1, s->best.states + i * view->size);
  return has_std;
}

static Status hand_out(Search *s, const char *reason, const Output *output, Outcome *outcome) {
  const View *view = s->view;
  size_t members = s->settings->members;
  assess(s);
  bool has_std = !isnan(s->left);
  outcome->converged = negligible(s, s->left) && meets_bounds(s);
  if (s->fence)
    has_std = finish_bounded(s, has_std);
  if (context_poll(s->context))
    return s->context->status;
  outcome->stop_reason = outcome->converged ? "gradient" : reason ? reason : "max_iterations";
  outcome->iterations = s->iterations;
  outcome->has_cost = true;
  outcome->cost = s->best.cost;
  if (has_std)
    outcome->spread = (Spread){SPREAD_MEMBERS, members, s->posterior.members};
  if (has_std && !s->settings->solver->finds_states && members <= control_count(view) &&
      view->output_std != STD_UNWANTED)
    context_warn(s->context,
                 "%zu members cannot span %zu unknowns: each step searches only some directions, "
                 "and the standard deviations are likely too small",
                 members, control_count(view));
  for (size_t i = 0; i < node_count(view); i++) {
    Estimate estimate = {.mean = s->best.states + i * view->size,
                         .std = has_std ? s->posterior.std + i * view->size : NULL};
    if (output->take(output->self, view->first_node + i, &estimate))
      break;
  }
  return s->context->status;
}

Status search_run(Context *context, const View *view, const SearchSettings *settings,
                  const Guess *guess, const Output *output, Outcome *outcome) {
  double *members = context_doubles(context, view->size, settings->members);
  Mark mark = context_mark(context);
  Trajectory proposed = trajectory_new(context, view);
  bool fixed = settings->choice == GAMMA_FIXED;
  Search s = {.context = context,
              .view = view,
              .settings = settings,
              .evaluator = evaluator_new(context, view, 1),
              .fence = view->lower ? fence_new(context, view, node_count(view)) : NULL,
              .random = random_seeded(settings->seed, RANDOM_POSTERIOR),
              .current = trajectory_new(context, view),
              .trial = trajectory_new(context, view),
              .other = trajectory_new(context, view),
              .best = trajectory_new(context, view),
              .proposal = {proposed.controls, proposed.states},
              .posterior = {context_doubles(context, node_count(view), view->size), view->last_node,
                            members},
              .work = context_doubles(context, trajectory_work(view), 1),
              .gamma = fixed          ? settings->probe.gamma
                       : view->linear ? thesis_rule.min
                                      : thesis_rule.first,
              .left = NAN};
  Subproblem sub = {view, settings->members, increment_weights(context, view), &s.random};
  s.solver = settings->solver->create(context, &sub);
  if (context->status || start(&s, guess))
    return context->status;
  if (!fixed && guess->states && settings->solver->finds_states && !reaches(&s, guess->states))
    close_gaps(&s, guess->states);
  if (s.fence && !isnan(measure(&s, NULL))) {
    fence_scale(s.fence, s.posterior.std);
    restart(&s);
  }
  const char *reason = NULL;
  while (!reason && s.iterations < settings->max_iterations && !context_poll(context))
    reason = iterate(&s);
  hand_out(&s, reason, output, outcome);
  context_release(context, mark);
  return context->status;
}
