/* Solves the linear problem within the bounds, with whichever solver solves it without them.
 *
 * Its augmented Lagrangian is convex and piecewise quadratic, and is minimised by semismooth Newton
 * steps with an exact line search. Each is a correction to the step so far, so an iterative solver
 * need not find it exactly, and the multipliers move as soon as little is left to gain.
 *
 * Many models keep their bounds by themselves, as a store does that gives no more than it holds.
 * Their linearisation does not, and a constraint on it would stop steps that the model can take.
 * So a state that the model alone decides is constrained only where a run has been seen to leave.
 */
#include <math.h>

#include "base/vector.h"
#include "methods/variational/reduced.h"
#include "methods/variational/workspace.h"

/* Several times what the most degenerate problems take. */
enum { MOST_SOLVES = 150, MOST_BISECTIONS = 50 };
/* A low penalty finds the active set in few steps and keeps CG quick; a high one settles the
 * multipliers. Past the highest, rounding in the states spoils them. */
#define FIRST_PENALTY_EXACT 1e3
#define FIRST_PENALTY_ITERATIVE 1e2
#define MOST_PENALTY 1e12
/* What may remain of the violation and of the gain, relative to the step's. */
#define REMAINING_PART 1e-4
/* In units of a state's scale: a violation that is rounding, and a distance that is none. */
#define NO_VIOLATION 1e-9
#define ON_BOUND 1e-6
/* Of the gain that an update of the multipliers offers, the part that may be left before it. */
#define UPDATE_PART 0.1
/* The relative error of a correction: in its gain, if it is solved by iteration, and its length. */
#define CORRECTION_PART 0.01
/* Holds a state to within ON_BOUND against the forces of a poor fit. */
#define HOLDING_PIN 1e5

struct Bounds {
  Lagrangian *lagrangian;
  bool *crossed;         /* for each state at each node */
  LinearSolver *reduced; /* NULL unless it suits */
  Step correction;
  double *gradient, *residuals; /* of the linear problem, at the step so far */
  double last_step;
};

static bool reduces(const View *view, const Plan *plan) {
  return !plan->over_memory_budget && reduced_suits(view);
}

double bounds_bytes(const View *view, const Plan *plan) {
  return sizeof(Bounds) + lagrangian_bytes(view) + 9 * (double)state_count(view) +
         (reduces(view, plan) ? reduced_bytes(view) : 0) +
         16 * ((double)control_count(view) + (double)view_value_count(view));
}

Bounds *bounds_new(Context *context, const View *view, const Plan *plan) {
  Bounds made = {.lagrangian = lagrangian_new(context, view, 1, MOST_PENALTY),
                 .crossed = NEW(context, bool, state_count(view)),
                 .correction = step_new(context, view, true),
                 .gradient = context_doubles(context, control_count(view), 1),
                 .residuals = context_doubles(context, view_value_count(view), 1)};
  if (reduces(view, plan))
    made.reduced = reduced_new(context, view, made.lagrangian);
  return context_copy(context, &made, 1, sizeof made);
}

/* A filter knows a parameter's error only at the last node. */
static double scale_at(const Workspace *w, size_t at) {
  const View *view = &w->view;
  size_t i = at % view->size;
  return workspace_scale(w, i < view->model->size ? at / view->size : node_count(view) - 1, i);
}

/* How far a state would be inside its bounds at `value`, in units of its scale. */
static double slack_at(const Workspace *w, size_t at, double value) {
  size_t i = at % w->view.size;
  return fmin(value - w->view.lower[i], w->view.upper[i] - value) / scale_at(w, at);
}

void bounds_forget(Workspace *w) {
  for (size_t at = 0; at < state_count(&w->view); at++)
    if (w->bounds->crossed[at] && slack_at(w, at, w->current.states[at]) > ON_BOUND)
      w->bounds->crossed[at] = false;
}

static bool is_constrained(const Workspace *w, size_t at) {
  const View *view = &w->view;
  size_t k = at / view->size, i = at % view->size;
  if (k == 0 || i >= view->model->size || w->bounds->crossed[at])
    return true;
  double factor;
  const Covariance *q = noise_at(view, view->first_node + k - 1, &factor);
  return q && factor * q->std[i] > 0;
}

void bounds_note_crossings(Workspace *w, const Iterate *iterate) {
  for (size_t at = 0; iterate->broken && at < state_count(&w->view); at++)
    if (iterate->defects[at] != 0 && !is_constrained(w, at) &&
        slack_at(w, at, iterate->states[at] + iterate->defects[at]) < -NO_VIOLATION)
      w->bounds->crossed[at] = true;
}

/* Returns whether the step passes any bound. */
static bool list_constraints(const Workspace *w, bool *warm) {
  Lagrangian *l = w->bounds->lagrangian;
  bool passed = false;
  lagrangian_list(l, &w->view, w->current.states);
  for (Constraint *c = l->begin; c < l->end; c++) {
    double weight = 1 / scale_at(w, c->at), change = w->step.states[c->at];
    constraint_set_weight(c, isfinite(weight) && is_constrained(w, c->at) ? weight : 0);
    passed = passed || (c->weight > 0 && (change < c->lower || change > c->upper));
    *warm = *warm || c->shift != 0;
  }
  return passed;
}

bool bounds_hold(Workspace *w, LinearProblem *linear) {
  Lagrangian *l = w->bounds->lagrangian;
  bool any = false;
  for (const Constraint *c = l->begin; c < l->end; c++) {
    bool held = c->weight > 0 && slack_at(w, c->at, w->current.states[c->at]) < ON_BOUND;
    l->pins[c->at] = held ? HOLDING_PIN * c->weight : 0;
    l->targets[c->at] = 0;
    any = any || held;
  }
  linear->pins = l->pins;
  linear->targets = l->targets;
  return any;
}

/* Returns the slope and curvature along it of the cost without the bounds. */
static StepShape find_correction(Workspace *w, LinearSolver *solver, const double *defects) {
  Bounds *b = w->bounds;
  LinearProblem linear = w->linear;
  size_t prior = w->view.prior.covariance->rank, noise = control_count(&w->view) - prior;
  size_t values = view_value_count(&w->view);
  const double *dv = b->correction.controls, *change = b->correction.change;
  for (size_t i = 0; i < prior; i++)
    b->gradient[i] = linear.prior_gradient[i] + linear.prior_precision[i] * w->step.controls[i];
  vector_combine(noise, 1, linear.noise_gradient, linear.noise_precision, w->step.controls + prior,
                 b->gradient + prior);
  vector_combine(values, 1, linear.residuals, 1, w->step.change, b->residuals);
  linear.defects = defects;
  linear.residuals = b->residuals;
  linear.prior_gradient = b->gradient;
  linear.noise_gradient = b->gradient + prior;
  linear.pins = b->lagrangian->pins;
  linear.targets = b->lagrangian->targets;
  linear.limits.share = CORRECTION_PART;
  linear.limits.enough *= CORRECTION_PART;
  solver->solve(solver, &linear, &b->correction);
  w->inner_iterations += size_max(b->correction.inner_iterations, 1);
  StepShape shape = {.slope = vector_dot(prior + noise, b->gradient, dv) +
                              vector_dot(values, b->residuals, change),
                     .curvature =
                         linear.noise_precision * vector_dot(noise, dv + prior, dv + prior) +
                         vector_dot(values, change, change),
                     .left = b->correction.left};
  for (size_t i = 0; i < prior; i++)
    shape.curvature += linear.prior_precision[i] * dv[i] * dv[i];
  return shape;
}

/* Of the augmented Lagrangian, at a length along dx. */
static double slope_at(const Lagrangian *l, StepShape shape, const double *x, const double *dx,
                       double length) {
  double sum = 0;
  for (const Constraint *c = l->begin; c < l->end; c++)
    sum +=
        c->weight * constraint_excess(c, x[c->at] + length * dx[c->at]) * (c->weight * dx[c->at]);
  return shape.slope + length * shape.curvature + l->penalty * sum;
}

/* Ends just past the minimum, so that a constraint which stops the search becomes active. */
static double best_length(const Lagrangian *l, StepShape shape, const double *x, const double *dx,
                          double descent) {
  double low = 0, high = 1;
  if (slope_at(l, shape, x, dx, 1) <= REMAINING_PART * descent)
    return 1;
  for (int round = 0; round < MOST_BISECTIONS && high - low > CORRECTION_PART * high; round++) {
    double middle = (low + high) / 2;
    *(slope_at(l, shape, x, dx, middle) > 0 ? &high : &low) = middle;
  }
  return high;
}

/* Sums of squares over the constraints, each in units of its scale, after a correction. */
typedef struct {
  double entered, released; /* by how much the pins were too few, and too many */
  double update;            /* by how much the shifts would move */
  double longest;           /* the step's largest change of a state; no square */
} PinErrors;

static PinErrors measure_pins(const Lagrangian *l, const double *x, const double *dx,
                              double length) {
  PinErrors e = {0};
  for (const Constraint *c = l->begin; c < l->end; c++) {
    double excess = constraint_excess(c, x[c->at]), target = l->targets[c->at];
    if (l->pins[c->at] == 0)
      e.entered += pow(c->weight * excess, 2);
    else if (!(excess * target < 0) && !(excess * c->shift > 0))
      e.released += pow(c->weight * (excess - length * dx[c->at] + target), 2);
    e.update += pow(c->weight * (excess - c->shift), 2);
    e.longest = fmax(e.longest, c->weight * fabs(x[c->at]));
  }
  return e;
}

static void add_correction(Workspace *w, double length) {
  Step *step = &w->step, *d = &w->bounds->correction;
  const View *view = &w->view;
  vector_add(control_count(view), length, d->controls, step->controls);
  vector_add(state_count(view), length, d->states, step->states);
  vector_add(view_value_count(view), length, d->change, step->change);
}

bool bounds_enforce(Workspace *w) {
  Bounds *b = w->bounds;
  Lagrangian *l = b->lagrangian;
  Step *step = &w->step;
  const double *x = step->states, *dx = b->correction.states;
  bool warm = false;
  bounds_note_crossings(w, &w->current);
  if (!list_constraints(w, &warm))
    return false;
  bool reduced = b->reduced && reduced_factor(b->reduced, &w->linear);
  double first =
      reduced || w->plan.solver == SOLVER_DIRECT ? FIRST_PENALTY_EXACT : FIRST_PENALTY_ITERATIVE;
  /* With the multipliers of a short step, the active set is known and the step begins at zero. */
  lagrangian_set_penalty(l, warm ? fmax(first, fmin(l->penalty, first / b->last_step)) : first);
  l->violation = INFINITY;
  if (warm) {
    vector_zero(control_count(&w->view), step->controls);
    vector_zero(state_count(&w->view), step->states);
    vector_zero(view_value_count(&w->view), step->change);
  }
  bool updated = warm;
  for (int solves = 0; solves < MOST_SOLVES && !context_stopped(w->context); solves++) {
    lagrangian_linearize(l, x, updated);
    StepShape shape = find_correction(w, reduced ? b->reduced : w->solver,
                                      warm && !solves ? w->linear.defects : NULL);
    double descent = fmax(0, -slope_at(l, shape, x, dx, 0));
    double length = updated ? 1 : best_length(l, shape, x, dx, descent);
    add_correction(w, length);
    PinErrors e = measure_pins(l, x, dx, length);
    b->last_step = e.longest;
    /* The likely gain of further corrections, and a bound on it: a pin's force acts freely. */
    double left = shape.left + ((1 - length) * descent + l->penalty * (e.entered + e.released)) / 2;
    step->left = left + l->penalty * l->penalty * e.released / 2;
    if (!isfinite(left))
      break;
    double enough = w->linear.limits.enough;
    double square = vector_dot(control_count(&w->view), step->controls, step->controls);
    bool feasible =
        lagrangian_violation(l, x) <= NO_VIOLATION + REMAINING_PART * fmin(e.longest, 1);
    updated = feasible
                  ? step->left <= fmax(enough, REMAINING_PART * square)
                  : left <= fmax(CORRECTION_PART * enough, UPDATE_PART * l->penalty * e.update / 2);
    if (updated)
      lagrangian_update(l, x);
    if (updated && feasible)
      return true;
  }
  step->left += 1; /* an unfinished solve proves nothing of the optimum */
  return true;
}
