/* Solves the linear problem within the bounds, with whichever solver solves it without them.
 *
 * It is the method of multipliers: a state whose value plus `shift` lies outside its bounds is
 * pinned to them by a stiff spring, and the shift then grows by the overshoot until there is none.
 * For a given shift the cost is piecewise quadratic and convex, so Newton's method on the set of
 * pinned states, with an exact line search, ends after finitely many solves.
 *
 * Many models keep their bounds by themselves, as a store does that gives no more than it holds.
 * Their linearisation does not, and a limit on it would be a wall where the model has only a bend.
 * So a state that the model alone decides is limited only where a run has been seen to leave. */
#include <math.h>

#include "base/vector.h"
#include "methods/variational/workspace.h"

enum { MOST_SOLVES = 100, BISECTIONS = 40 };
/* The overshoot that may remain, as a share of the step and in units of a state's scale. */
#define SETTLED_SHARE 1e-4
#define SETTLED 1e-9
/* A pin that is wrong costs only the square of its effect, so it may be larger by this factor. */
#define PIN_LENIENCE 100
/* Of bounds_hold(), in units of a state's scale. */
#define ON_BOUND 1e-6
#define HOLDING_STIFFNESS 1e5

/* A bounded state at one node. `low` and `high` bound its change. */
typedef struct {
  size_t at;
  double low, high, per_scale, shift;
  double multiplier; /* kept from one outer iteration to the next */
} Limit;

struct Bounds {
  Limit *limits, *end;
  size_t *near; /* the limits in play during one line search */
  double *pins, *targets;
  bool *crossed; /* for each state at each node */
  double stiffness;
  Step candidate;
};

static bool is_bounded(const View *view, size_t i) {
  return isfinite(view->lower[i]) || isfinite(view->upper[i]);
}

/* A parameter is the same at every node, and is held at the last. */
static size_t limit_count(const View *view) {
  size_t states = 0;
  for (size_t i = 0; i < view->model->size; i++)
    states += is_bounded(view, i);
  return size_add(size_mul(states, node_count(view)), view->estimated_count);
}

double bounds_bytes(const View *view) {
  return sizeof(Bounds) + (double)state_count(view) * sizeof(bool) +
         (double)limit_count(view) * (sizeof(Limit) + sizeof(size_t)) +
         8 * (3.0 * (double)state_count(view) + (double)control_count(view) +
              (double)view_value_count(view));
}

Bounds *bounds_new(Context *context, const View *view) {
  size_t states = state_count(view);
  Bounds made = {.limits = NEW(context, Limit, limit_count(view)),
                 .near = NEW(context, size_t, limit_count(view)),
                 .crossed = NEW(context, bool, states),
                 .pins = context_doubles(context, states, 1),
                 .targets = context_doubles(context, states, 1),
                 .candidate = {.controls = context_doubles(context, control_count(view), 1),
                               .states = context_doubles(context, states, 1),
                               .change = context_doubles(context, view_value_count(view), 1)}};
  return context_copy(context, &made, 1, sizeof made);
}

static double overshoot(const Limit *limit, double change) {
  return change < limit->low    ? change - limit->low
         : change > limit->high ? change - limit->high
                                : 0;
}

/* How far state i at the k-th node would be inside its bounds at `value`, in units of its scale. */
static double room_at(const Workspace *w, size_t k, size_t i, double value) {
  return fmin(value - w->view.lower[i], w->view.upper[i] - value) / workspace_scale(w, k, i);
}

void bounds_forget(Workspace *w) {
  size_t size = w->view.size;
  for (size_t at = 0; at < state_count(&w->view); at++)
    if (w->bounds->crossed[at] &&
        room_at(w, at / size, at % size, w->current.states[at]) > ON_BOUND)
      w->bounds->crossed[at] = false;
}

static bool is_limited(const Workspace *w, size_t k, size_t i) {
  const View *view = &w->view;
  if (k == 0 || i >= view->model->size || w->bounds->crossed[k * view->size + i])
    return true;
  double factor;
  const Covariance *q = noise_at(view, view->first_node + k - 1, &factor);
  return q && factor * q->std[i] > 0;
}

void bounds_note_crossings(Workspace *w, const Iterate *iterate) {
  size_t size = w->view.size;
  for (size_t at = 0; iterate->broken && at < state_count(&w->view); at++)
    if (iterate->defects[at] != 0 && !is_limited(w, at / size, at % size) &&
        room_at(w, at / size, at % size, iterate->states[at] + iterate->defects[at]) < -SETTLED)
      w->bounds->crossed[at] = true;
}

/* Returns whether the step passes any of the limits. */
static bool list_limits(const Workspace *w) {
  const View *view = &w->view;
  Limit *limit = w->bounds->limits;
  bool passed = false;
  for (size_t k = 0; k < node_count(view); k++)
    for (size_t i = 0; i < (k + 1 < node_count(view) ? view->model->size : view->size); i++) {
      if (!is_bounded(view, i))
        continue;
      size_t at = k * view->size + i;
      double state = w->current.states[at], scale = workspace_scale(w, k, i);
      *limit = (Limit){.at = at,
                       .low = view->lower[i] - state,
                       .high = view->upper[i] - state,
                       .per_scale = scale > 1e-100 && is_limited(w, k, i) ? 1 / scale : 0,
                       .multiplier = limit->at == at ? limit->multiplier : 0};
      passed = passed || overshoot(limit, w->step.states[at]) * limit->per_scale != 0;
      limit++;
    }
  w->bounds->end = limit;
  return passed;
}

/* Pins the states that overshoot under `changes`, or under none if that is NULL. Returns how far
 * that may move a state, in units of its scale: a state that only touches its bound may flicker in
 * and out of the set to no effect. */
static double choose_pins(Bounds *b, const double *changes) {
  double effect = 0;
  for (const Limit *limit = b->limits; limit < b->end; limit++) {
    size_t at = limit->at;
    double change = changes ? changes[at] : 0, over = overshoot(limit, change + limit->shift);
    double pin = over != 0 ? b->stiffness * limit->per_scale : 0;
    double target = pin != 0 ? (over < 0 ? limit->low : limit->high) - limit->shift : 0;
    if (pin != b->pins[at] || target != b->targets[at])
      effect = fmax(effect, fabs(over) * limit->per_scale +
                                b->stiffness * b->pins[at] * fabs(change - b->targets[at]));
    b->pins[at] = pin;
    b->targets[at] = target;
  }
  return effect;
}

/* The overshoot that may remain. */
static double settled(const Bounds *b, const double *changes) {
  double step = 0;
  for (const Limit *limit = b->limits; limit < b->end; limit++)
    step = fmax(step, fabs(changes[limit->at]) * limit->per_scale);
  return SETTLED + SETTLED_SHARE * fmin(step, 1);
}

static double squared_distance(size_t count, const double *a, const double *b) {
  double square = 0;
  for (size_t i = 0; i < count; i++)
    square += (a[i] - b[i]) * (a[i] - b[i]);
  return square;
}

static double curvature_towards_candidate(const Workspace *w) {
  const Step *from = &w->step, *to = &w->bounds->candidate;
  size_t prior = w->view.prior.covariance->rank, noise = control_count(&w->view) - prior;
  double curvature = squared_distance(view_value_count(&w->view), from->change, to->change) +
                     w->linear.noise_precision *
                         squared_distance(noise, from->controls + prior, to->controls + prior);
  for (size_t i = 0; i < prior; i++)
    curvature +=
        w->linear.prior_precision[i] * squared_distance(1, from->controls + i, to->controls + i);
  return curvature;
}

/* The step length towards the candidate at which the cost is least. The candidate minimises the
 * cost with today's pins, which gives the slope of all but the springs. */
static double best_length(const Workspace *w) {
  const Bounds *b = w->bounds;
  const double *from = w->step.states, *to = b->candidate.states;
  double curvature = curvature_towards_candidate(w), pinned_slope_at_end = 0;
  size_t near = 0;
  for (const Limit *limit = b->limits; limit < b->end; limit++) {
    size_t at = limit->at;
    pinned_slope_at_end +=
        b->pins[at] * b->pins[at] * (to[at] - b->targets[at]) * (to[at] - from[at]);
    if (b->pins[at] != 0 || overshoot(limit, to[at] + limit->shift) != 0)
      b->near[near++] = (size_t)(limit - b->limits);
  }
  double low = 0, high = 1, length = 1;
  for (int round = 0; round < BISECTIONS && high - low > 1e-4 * high; round++) {
    double slope = (length - 1) * curvature - pinned_slope_at_end;
    for (size_t n = 0; n < near; n++) {
      const Limit *limit = &b->limits[b->near[n]];
      double way = to[limit->at] - from[limit->at], pin = b->stiffness * limit->per_scale;
      slope += pin * pin * overshoot(limit, from[limit->at] + length * way + limit->shift) * way;
    }
    *(slope > 1e-9 * curvature ? &high : &low) = length;
    length = (low + high) / 2;
  }
  return high;
}

static void move_towards_candidate(Workspace *w, double length) {
  Step *step = &w->step, *to = &w->bounds->candidate;
  vector_combine(control_count(&w->view), 1 - length, step->controls, length, to->controls,
                 step->controls);
  vector_combine(state_count(&w->view), 1 - length, step->states, length, to->states, step->states);
  vector_combine(view_value_count(&w->view), 1 - length, step->change, length, to->change,
                 step->change);
  step->left = to->left;
}

/* The farthest that a bounded state is from the candidate's, in units of its scale. */
static double way_left(const Bounds *b, const double *changes) {
  double way = 0;
  for (const Limit *limit = b->limits; limit < b->end; limit++)
    way = fmax(way, fabs(b->candidate.states[limit->at] - changes[limit->at]) * limit->per_scale);
  return way;
}

/* Returns the largest change of a shift, in units of its state's scale. */
static double update_multipliers(Bounds *b, const double *changes) {
  double largest = 0;
  for (Limit *limit = b->limits; limit < b->end; limit++) {
    double shift = overshoot(limit, changes[limit->at] + limit->shift);
    double pin = b->stiffness * limit->per_scale;
    largest = fmax(largest, fabs(shift - limit->shift) * limit->per_scale);
    limit->multiplier = shift * pin * pin;
  }
  return largest;
}

/* Returns whether there is any. */
static bool set_shifts(Bounds *b) {
  bool any = false;
  for (Limit *limit = b->limits; limit < b->end; limit++) {
    double pin = b->stiffness * limit->per_scale;
    limit->shift = pin != 0 ? limit->multiplier / (pin * pin) : 0;
    any = any || limit->shift != 0;
  }
  return any;
}

bool bounds_hold(Workspace *w, LinearProblem *linear) {
  const View *view = &w->view;
  Bounds *b = w->bounds;
  bool any = false;
  vector_zero(state_count(view), b->pins);
  vector_zero(state_count(view), b->targets);
  for (const Limit *limit = b->limits; limit < b->end; limit++) {
    size_t i = limit->at % view->size;
    double state = w->current.states[limit->at];
    double room = fmin(state - view->lower[i], view->upper[i] - state);
    if (limit->per_scale > 0 && room * limit->per_scale < ON_BOUND) {
      b->pins[limit->at] = HOLDING_STIFFNESS * limit->per_scale;
      any = true;
    }
  }
  linear->pins = b->pins;
  linear->targets = b->targets;
  return any;
}

bool bounds_enforce(Workspace *w) {
  Bounds *b = w->bounds;
  bounds_note_crossings(w, &w->current);
  if (!list_limits(w))
    return false;
  /* Soft springs find the set of pins in few solves, and stiff ones settle the multipliers fast. */
  double stiffest = w->plan.solver == SOLVER_DIRECT ? 1e6 : 1e4, previous = INFINITY;
  b->stiffness = w->plan.solver == SOLVER_DIRECT ? 300 : 3;
  LinearProblem pinned = w->linear;
  pinned.pins = b->pins;
  pinned.targets = b->targets;
  pinned.limits.share = 0;
  pinned.limits.enough *= 1e-8;
  vector_zero(state_count(&w->view), b->pins);
  bool warm = set_shifts(b);
  choose_pins(b, warm ? NULL : w->step.states);
  for (int solves = 0; solves < MOST_SOLVES && !context_stopped(w->context); solves++) {
    w->solver->solve(w->solver, &pinned, &b->candidate);
    w->inner_iterations += size_max(b->candidate.inner_iterations, 1);
    double length = warm && solves == 0 ? 1 : best_length(w);
    move_towards_candidate(w, length);
    double effect = choose_pins(b, w->step.states), enough = settled(b, w->step.states);
    /* A search that a new pin cut short changes little, and has still not arrived. */
    if (fmax(effect, way_left(b, w->step.states)) > PIN_LENIENCE * enough)
      continue;
    double change = update_multipliers(b, w->step.states);
    if (!(change > enough))
      return true;
    if (change > 0.01 * previous)
      b->stiffness = fmin(10 * b->stiffness, stiffest);
    previous = change;
    set_shifts(b);
    choose_pins(b, w->step.states);
  }
  w->step.left += 1; /* an unfinished solve proves nothing of the optimum */
  return true;
}
