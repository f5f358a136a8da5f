/* Gauss-Newton with the whole trajectory in memory. Where the states may move on their own, a trial
 * is made in up to three ways: by running the model from the new controls; by moving the states and
 * taking the model errors that explain them; and by moving both, which leaves defects but survives
 * chaos with little or no model error. */
#include <math.h>

#include "base/vector.h"
#include "methods/variational/parallel_tangents.h"
#include "posterior/unknowns.h"

/* In one step, of the logarithm of a parameter with no prior: a factor of 22,000. Where the data
 * hardly feel it, a step may otherwise gain a little at rates that no integrator can follow. */
static const double LARGEST_LOG_RISE = 10;

typedef struct {
  Workspace *w;
  bool runs_only, absorbs;
  Merit start;
  StepShape shape;
  bool unmoved;    /* the last trial is the current iterate itself */
  bool plain_step; /* the last one was Gauss-Newton's, neither damped nor bounded */
  bool stepped;    /* since the last linearisation */
  ParallelTangents tangents;
} Incremental;

static Merit merit_of(const Workspace *w, const Iterate *iterate) {
  Merit merit = cost_merit(&iterate->cost);
  merit.infeasibility = workspace_infeasibility(w, iterate);
  return merit;
}

static Merit current(void *self) {
  const Workspace *w = ((Incremental *)self)->w;
  return merit_of(w, &w->current);
}

static StepShape measure_step(const Workspace *w, double damping) {
  const LinearProblem *linear = &w->linear;
  const double *dv = w->step.controls, *change = w->step.change;
  size_t prior = w->view.prior.covariance->rank, noise = control_count(&w->view) - prior;
  size_t values = view_value_count(&w->view), priced = prior - w->view.prior.free_count;
  double controls = vector_dot(priced, dv, dv) + vector_dot(noise, dv + prior, dv + prior);
  StepShape shape = {.slope = vector_dot(prior, linear->prior_gradient, dv) +
                              vector_dot(noise, linear->noise_gradient, dv + prior) +
                              vector_dot(values, linear->residuals, change),
                     .curvature = controls + vector_dot(values, change, change),
                     .length_square = controls,
                     .left = w->step.left};
  for (size_t i = priced; i < prior; i++)
    shape.length_square +=
        dv[i] * dv[i] * linear->prior_precision[i] / (w->solver->free_precision + damping);
  return shape;
}

static StepShape find_step(void *self, const StepLimits *limits) {
  double damping = limits->damping;
  Incremental *incremental = self;
  Workspace *w = incremental->w;
  if (incremental->stepped)
    parallel_tangents_search(&incremental->tangents, w);
  incremental->stepped = false;
  size_t inner = w->inner_iterations;
  bool rescales =
      w->plan.solver == SOLVER_DIRECT && (damping == 0 || !isnan(w->plan.fixed_damping));
  workspace_linearize(w, damping, w->solver->free_precision);
  w->linear.limits = limits->inner;
  w->step.scale = rescales ? w->scale : NULL;
  LinearSolver *solver = w->svd ? w->svd : w->solver;
  solver->solve(solver, &w->linear, &w->step);
  double second_order = w->newton ? newton_improve(w->newton, &w->linear, &w->step) : 0;
  w->inner_iterations += w->step.inner_iterations;
  if (rescales)
    w->scale_stride = w->view.size;
  bool pinned = w->bounds && bounds_enforce(w);
  incremental->plain_step = damping == 0 && !pinned && !w->newton;
  StepShape shape = measure_step(w, damping);
  shape.curvature += pinned ? 0 : second_order;
  shape.inner_iterations = w->inner_iterations - inner;
  incremental->shape = shape;
  incremental->start = merit_of(w, &w->current);
  return shape;
}

static double merit_if(bool finite, const Workspace *w, const Iterate *iterate, double penalty) {
  return finite ? merit_value(merit_of(w, iterate), penalty) : INFINITY;
}

static void move_states(Workspace *w, double length) {
  vector_combine(state_count(&w->view), 1, w->current.states, length, w->step.states,
                 w->spare.states);
}

/* States that are always a run can be rebuilt, so a trial overwrites them and touches less memory.
 */
static double run_in_place(Workspace *w, double length, double penalty) {
  Iterate trial = w->trial;
  trial.states = w->current.states;
  bool finite = iterate_run(w->evaluator, &trial, w->current.controls, length, w->step.controls);
  trial.states = w->trial.states;
  w->trial = trial;
  return merit_if(finite, w, &w->trial, penalty);
}

static bool leaps_too_far(const Workspace *w, double length) {
  const View *view = &w->view;
  const Covariance *prior = view->prior.covariance;
  for (size_t back = 1; back <= view->prior.free_count; back++)
    if (parameter_is_logarithmic(view_parameter(view, view->estimated_count - back)) &&
        length * w->step.controls[prior->rank - back] * prior->std[view->size - back] >
            LARGEST_LOG_RISE)
      return true;
  return false;
}

static double try_step(void *self, double length, double penalty) {
  Incremental *incremental = self;
  Workspace *w = incremental->w;
  incremental->unmoved = incremental->shape.length_square == 0 &&
                         incremental->shape.curvature == 0 && !w->current.broken;
  if (incremental->unmoved)
    return merit_value(incremental->start, penalty);
  if (leaps_too_far(w, length))
    return INFINITY;
  Evaluator *e = w->evaluator;
  const double *controls = w->current.controls;
  if (!w->plan.moves_states)
    return run_in_place(w, length, penalty);
  double merit = merit_if(iterate_run(e, &w->trial, controls, length, w->step.controls), w,
                          &w->trial, penalty);
  if (w->bounds && isfinite(merit))
    bounds_note_crossings(w, &w->trial);
  if (incremental->runs_only)
    return merit;
  if (incremental->absorbs) {
    move_states(w, length);
    for (size_t k = 0; k < node_count(&w->view); k++)
      view_clamp(&w->view, 1, w->spare.states + k * w->view.size);
    double followed =
        merit_if(iterate_follow(e, &w->spare, true, w->vector), w, &w->spare, penalty);
    if (followed < merit) {
      iterate_swap(&w->trial, &w->spare);
      merit = followed;
    }
  }
  /* The merit of defects is only a guess at their cost, so a trial with none is preferred. */
  double start = merit_value(incremental->start, penalty);
  double promise = -length * (incremental->shape.slope + length * incremental->shape.curvature / 2);
  if (incremental->start.infeasibility < 1e-9 && start - merit > promise / 2)
    return merit;
  vector_combine(control_count(&w->view), 1, controls, length, w->step.controls, w->spare.controls);
  move_states(w, length);
  double moved = merit_if(iterate_measure(e, &w->spare), w, &w->spare, penalty);
  if (!(moved < merit) || start - merit > (start - moved) / 2)
    return merit;
  iterate_swap(&w->trial, &w->spare);
  return moved;
}

/* Whether every defect can be turned into model error. */
static bool absorbs_defects(const View *view) {
  bool definite = view->model_error.count > 0;
  for (size_t i = 0; i < view->model_error.count; i++)
    definite = definite && view->model_error.covariances[i]->definite;
  return definite;
}

static void end_search(void *self, bool accepted) {
  Incremental *incremental = self;
  Workspace *w = incremental->w;
  if (incremental->unmoved)
    return;
  incremental->stepped = accepted;
  double *rebuilt = w->current.states;
  if (accepted)
    iterate_swap(&w->current, &w->trial);
  if (w->plan.moves_states)
    return;
  if (accepted) {
    w->trial.states = w->current.states;
    w->current.states = rebuilt;
  } else {
    iterate_run(w->evaluator, &w->current, NULL, 0, NULL);
  }
}

Ending minimize_incrementally(Workspace *w, const SearchBudget *budget) {
  Incremental incremental = {
      .w = w, .runs_only = budget->runs_only, .absorbs = absorbs_defects(&w->view)};
  GaussNewton search = {.self = &incremental,
                        .current = current,
                        .find_step = find_step,
                        .try_step = try_step,
                        .end_search = end_search};
  if (w->bounds)
    bounds_forget(w);
  Ending ending = plan_search(w->context, &w->plan, &w->view, budget, search, &w->iterations);
  for (size_t i = 0; i < COUNT_OF(incremental.tangents.controls); i++)
    context_free(w->context, incremental.tangents.controls[i]);
  if (ending.distance > 0 && !budget->skips_kinks)
    return settle_on_kinks(w, budget, ending);
  w->sweep_is_final = ending.converged && incremental.plain_step &&
                      w->plan.solver == SOLVER_DIRECT && !view_has_general_errors(&w->view);
  return ending;
}
