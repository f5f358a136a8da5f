/* Solves the linear problem within the bounds, with whichever solver solves it without them.
 *
 * It is the method of multipliers: a state whose value plus `shift` lies outside its bounds is
 * pinned to them by a stiff spring, and the shift then grows by the overshoot until there is none.
 * For a given shift the cost is piecewise quadratic and convex, so Newton's method on the set of
 * pinned states, with an exact line search, ends after finitely many solves. */
#include <math.h>

#include "base/vector.h"
#include "methods/variational/workspace.h"

enum { MOST_SOLVES = 200, BISECTIONS = 50 };
/* In units of a state's scale. */
#define SETTLED 1e-9

struct Bounds {
  double *pins, *targets, *shifts;
  double *multipliers; /* kept from one outer iteration to the next */
  double stiffness;
  Step candidate;
};

double bounds_bytes(const Problem *problem) {
  return sizeof(Bounds) + 8 * (5.0 * (double)state_count(problem) + (double)control_count(problem) +
                               (double)problem_value_count(problem));
}

Bounds *bounds_new(Context *context, const Problem *problem) {
  size_t states = state_count(problem);
  Bounds made = {
      .pins = context_doubles(context, states, 1),
      .targets = context_doubles(context, states, 1),
      .shifts = context_doubles(context, states, 1),
      .multipliers = context_doubles(context, states, 1),
      .candidate = {.controls = context_doubles(context, control_count(problem), 1),
                    .states = context_doubles(context, states, 1),
                    .change = context_doubles(context, problem_value_count(problem), 1)}};
  return context_copy(context, &made, 1, sizeof made);
}

/* The spring on a state. A parameter is the same at every node, and is held at the last. */
static double spring(const Workspace *w, size_t at) {
  size_t k = at / w->problem.size, i = at % w->problem.size;
  double scale = workspace_scale(w, k, i);
  bool held = i < w->problem.model->size || k + 1 == node_count(&w->problem);
  return held && scale > 1e-100 ? w->bounds->stiffness / scale : 0;
}

/* How far a change of a state would carry it past its bounds. */
static double overshoot(const Workspace *w, size_t at, double change) {
  size_t i = at % w->problem.size;
  double low = w->problem.lower[i] - w->current.states[at];
  double high = w->problem.upper[i] - w->current.states[at];
  return change < low ? change - low : change > high ? change - high : 0;
}

/* Pins the states that overshoot under `changes`, or under none if that is NULL. Returns whether
 * the set differs from before. */
static bool choose_pins(Workspace *w, const double *changes) {
  Bounds *b = w->bounds;
  bool differs = false;
  for (size_t at = 0; at < state_count(&w->problem); at++) {
    double change = changes ? changes[at] : 0, over = overshoot(w, at, change + b->shifts[at]);
    double pin = over != 0 ? spring(w, at) : 0;
    size_t i = at % w->problem.size;
    double bound = over < 0 ? w->problem.lower[i] : w->problem.upper[i];
    double target = pin != 0 ? bound - w->current.states[at] - b->shifts[at] : 0;
    differs = differs || pin != b->pins[at] || target != b->targets[at];
    b->pins[at] = pin;
    b->targets[at] = target;
  }
  return differs;
}

static double squared_distance(size_t count, const double *a, const double *b) {
  double square = 0;
  for (size_t i = 0; i < count; i++)
    square += (a[i] - b[i]) * (a[i] - b[i]);
  return square;
}

/* The share of the way to the candidate at which the cost is least. The candidate minimises the
 * cost with today's pins, so that part has the slope (share - 1) curvature. */
static double best_share(const Workspace *w) {
  const Bounds *b = w->bounds;
  const Step *from = &w->step, *to = &b->candidate;
  size_t prior = w->problem.prior.covariance->rank, states = state_count(&w->problem);
  double curvature =
      squared_distance(problem_value_count(&w->problem), from->change, to->change) +
      w->linear.noise_precision * squared_distance(control_count(&w->problem) - prior,
                                                   from->controls + prior, to->controls + prior);
  for (size_t i = 0; i < prior; i++)
    curvature +=
        w->linear.prior_precision[i] * squared_distance(1, from->controls + i, to->controls + i);
  double pinned_slope_at_end = 0;
  for (size_t at = 0; at < states; at++)
    pinned_slope_at_end += b->pins[at] * b->pins[at] * (to->states[at] - b->targets[at]) *
                           (to->states[at] - from->states[at]);
  double low = 0, high = 1, share = 1;
  for (int round = 0; round < BISECTIONS && high - low > 1e-4 * high; round++) {
    double slope = (share - 1) * curvature - pinned_slope_at_end;
    for (size_t at = 0; at < states; at++) {
      double way = to->states[at] - from->states[at];
      double over = overshoot(w, at, from->states[at] + share * way + b->shifts[at]);
      double pin = over != 0 ? spring(w, at) : 0;
      slope += pin * pin * over * way;
    }
    *(slope > 1e-9 * curvature ? &high : &low) = share;
    share = (low + high) / 2;
  }
  return high;
}

static void move_towards_candidate(Workspace *w, double share) {
  Step *step = &w->step, *to = &w->bounds->candidate;
  vector_combine(control_count(&w->problem), 1 - share, step->controls, share, to->controls,
                 step->controls);
  vector_combine(state_count(&w->problem), 1 - share, step->states, share, to->states,
                 step->states);
  vector_combine(problem_value_count(&w->problem), 1 - share, step->change, share, to->change,
                 step->change);
  step->left = to->left;
}

/* Returns the largest change of a shift, in units of its state's scale. */
static double update_multipliers(Workspace *w) {
  Bounds *b = w->bounds;
  double largest = 0;
  for (size_t at = 0; at < state_count(&w->problem); at++) {
    double shift = overshoot(w, at, w->step.states[at] + b->shifts[at]);
    double pin = shift != 0 || b->shifts[at] != 0 ? spring(w, at) : 0;
    largest = fmax(largest, fabs(shift - b->shifts[at]) * pin / b->stiffness);
    b->multipliers[at] = shift * pin * pin;
  }
  return largest;
}

static void set_shifts(Workspace *w) {
  Bounds *b = w->bounds;
  for (size_t at = 0; at < state_count(&w->problem); at++) {
    double pin = b->multipliers[at] != 0 ? spring(w, at) : 0;
    b->shifts[at] = pin != 0 ? b->multipliers[at] / (pin * pin) : 0;
  }
}

static bool within_bounds(const Workspace *w) {
  for (size_t at = 0; at < state_count(&w->problem); at++)
    if (overshoot(w, at, w->step.states[at]) != 0 && spring(w, at) != 0)
      return false;
  return true;
}

bool bounds_enforce(Workspace *w) {
  Bounds *b = w->bounds;
  /* Soft springs find the set of pins in few solves, and stiff ones settle the multipliers fast. */
  double stiffest = w->plan.solver == SOLVER_DIRECT ? 1e7 : 1e4, previous = INFINITY;
  b->stiffness = w->plan.solver == SOLVER_DIRECT ? 30 : 3;
  if (within_bounds(w)) {
    vector_zero(state_count(&w->problem), b->multipliers);
    return false;
  }
  LinearProblem pinned = w->linear;
  pinned.pins = b->pins;
  pinned.targets = b->targets;
  pinned.limits.share = 0;
  pinned.limits.enough *= 1e-8;
  set_shifts(w);
  bool warm = vector_dot(state_count(&w->problem), b->shifts, b->shifts) > 0;
  choose_pins(w, warm ? NULL : w->step.states);
  for (int solves = 0; solves < MOST_SOLVES && !context_stopped(w->context); solves++) {
    w->solver->solve(w->solver, &pinned, &b->candidate);
    w->inner_iterations += b->candidate.inner_iterations;
    double share = warm && solves == 0 ? 1 : best_share(w);
    move_towards_candidate(w, share);
    if (choose_pins(w, w->step.states) && (share < 1 || solves % 8 != 7))
      continue;
    double change = update_multipliers(w);
    if (!(change > SETTLED))
      return true;
    if (change > 0.01 * previous)
      b->stiffness = fmin(10 * b->stiffness, stiffest);
    previous = change;
    set_shifts(w);
    choose_pins(w, w->step.states);
  }
  return true;
}
