/* Gauss-Newton with the whole trajectory in memory. Where the states may move on their own, each
 * trial is made two ways, by moving them and by running the model from the new controls, and the
 * better is kept: the first survives chaos, and the second has no defects. */
#include <math.h>

#include "base/vector.h"
#include "methods/variational/workspace.h"

typedef struct {
  Workspace *w;
  bool runs_only;
  bool plain_step; /* the last one was Gauss-Newton's, neither damped nor bounded */
} Incremental;

static Standing standing_of(const Workspace *w, const Iterate *iterate) {
  return (Standing){cost_total(&iterate->cost), workspace_infeasibility(w, iterate)};
}

static Standing current(void *self) {
  const Workspace *w = ((Incremental *)self)->w;
  return standing_of(w, &w->current);
}

static StepShape measure_step(const Workspace *w, double damping) {
  const LinearProblem *linear = &w->linear;
  const double *dv = w->step.controls, *change = w->step.change;
  size_t prior = w->problem.prior.covariance->rank, noise = control_count(&w->problem) - prior;
  size_t values = problem_value_count(&w->problem), priced = prior - w->problem.prior.free_count;
  double controls = vector_dot(priced, dv, dv) + vector_dot(noise, dv + prior, dv + prior);
  StepShape shape = {.slope = vector_dot(prior, linear->prior_pull, dv) +
                              vector_dot(noise, linear->noise_pull, dv + prior) +
                              vector_dot(values, linear->residuals, change),
                     .curvature = controls + vector_dot(values, change, change),
                     .length_square = controls,
                     .left = w->step.left};
  for (size_t i = priced; i < prior; i++)
    shape.length_square +=
        dv[i] * dv[i] * linear->prior_precision[i] / (w->solver->free_precision + damping);
  return shape;
}

static StepShape find_step(void *self, double damping, const InnerLimits *limits) {
  Incremental *incremental = self;
  Workspace *w = incremental->w;
  size_t inner = w->inner_iterations;
  bool rescales =
      w->plan.solver == SOLVER_DIRECT && (damping == 0 || !isnan(w->plan.fixed_damping));
  workspace_linearize(w, damping, w->solver->free_precision);
  w->linear.limits = *limits;
  w->step.scale = rescales ? w->scale : NULL;
  LinearSolver *solver = w->svd ? w->svd : w->solver;
  solver->solve(solver, &w->linear, &w->step);
  double second_order = w->newton ? newton_improve(w->newton, &w->linear, &w->step) : 0;
  w->inner_iterations += w->step.inner_iterations;
  if (rescales)
    w->scale_stride = w->problem.size;
  bool pinned = w->bounds && bounds_enforce(w);
  incremental->plain_step = damping == 0 && !pinned && !w->newton;
  StepShape shape = measure_step(w, damping);
  shape.curvature += pinned ? 0 : second_order;
  shape.inner_iterations = w->inner_iterations - inner;
  return shape;
}

static double try_step(void *self, double share, double penalty) {
  const Incremental *incremental = self;
  Workspace *w = incremental->w;
  const Iterate *from = &w->current;
  double merit = iterate_run(w->evaluator, &w->trial, from->controls, share, w->step.controls)
                     ? merit_of(standing_of(w, &w->trial), penalty)
                     : INFINITY;
  if (!w->plan.moves_states || incremental->runs_only)
    return merit;
  vector_combine(control_count(&w->problem), 1, from->controls, share, w->step.controls,
                 w->spare.controls);
  vector_combine(state_count(&w->problem), 1, from->states, share, w->step.states, w->spare.states);
  double moved = iterate_measure(w->evaluator, &w->spare)
                     ? merit_of(standing_of(w, &w->spare), penalty)
                     : INFINITY;
  if (!(moved < merit))
    return merit;
  iterate_swap(&w->trial, &w->spare);
  return moved;
}

static void end_search(void *self, bool accepted) {
  Workspace *w = ((Incremental *)self)->w;
  if (accepted)
    iterate_swap(&w->current, &w->trial);
}

Ending minimize_incrementally(Workspace *w, const Effort *effort) {
  Incremental incremental = {.w = w, .runs_only = effort->runs_only};
  GaussNewton search = plan_search(&w->plan, &w->problem, effort, &w->iterations);
  search.self = &incremental;
  search.current = current;
  search.find_step = find_step;
  search.try_step = try_step;
  search.end_search = end_search;
  Ending ending = gauss_newton_minimize(w->context, &search);
  w->sweep_is_final = ending.converged && incremental.plain_step && w->plan.solver == SOLVER_DIRECT;
  return ending;
}
