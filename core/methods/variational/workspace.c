#include "methods/variational/workspace.h"

#include <math.h>

#include "base/vector.h"

static FilterUse filter_use(const Plan *plan) {
  return plan->trajectory_std ? FILTER_SMOOTHED_WITH_STD : FILTER_SMOOTHED;
}

static bool needs_krylov(const View *view, const Plan *plan) {
  if (plan->solver == SOLVER_LBFGS)
    return view->lower ||
           (!plan->sweeps && (plan->errors == ERRORS_SAMPLED || view->estimated_count));
  return plan->solver != SOLVER_DIRECT;
}

/* Both spaces make the same iterates, but the observations' loses more to the rounding that
 * parameters with no prior bring. */
static KrylovSpace krylov_space(const View *view, const Plan *plan) {
  bool ill_conditioned = view->prior.free_count && control_count(view) <= view_value_count(view);
  return plan->solver == SOLVER_CG || ill_conditioned ? SPACE_CONTROL : SPACE_OBSERVATION;
}

static bool takes_steps(const View *view, const Plan *plan) {
  return plan->solver != SOLVER_LBFGS || needs_krylov(view, plan);
}

static bool keeps_best(const View *view, const Plan *plan) {
  return (plan->first_guess == GUESS_AUTO && !view->linear) || plan->starts.count > 1;
}

static size_t scale_rows(const View *view, const Plan *plan) {
  return plan->solver == SOLVER_DIRECT ? node_count(view) : 1;
}

double workspace_bytes(const View *view, const Plan *plan) {
  double values = (double)view_value_count(view), size = (double)view->size;
  double iterates = 2 + plan->moves_states + keeps_best(view, plan);
  double numbers = 2.0 * (double)view->prior.covariance->rank +
                   size * (1 + (double)scale_rows(view, plan)) +
                   (view_reweights(view) ? 2 * values : 0);
  if (takes_steps(view, plan))
    numbers +=
        (double)control_count(view) + values + (plan->moves_states ? (double)state_count(view) : 0);
  double passing = fmax(posterior_bytes(view, plan), kinks_bytes(view, plan));
  if (plan->solver == SOLVER_LBFGS)
    passing = fmax(passing, quasi_newton_bytes(view));
  return sizeof(Workspace) + evaluator_bytes(view, 1) + 8 * numbers + passing +
         iterates * iterate_bytes(view, plan->moves_states) +
         (plan->sweeps ? direct_bytes(view, filter_use(plan)) + extended_bytes(view) : 0) +
         (needs_krylov(view, plan) ? krylov_bytes(view, krylov_space(view, plan)) : 0) +
         (plan->newton ? newton_bytes(view) : 0) + (plan->svd ? svd_bytes(view) : 0) +
         (view->lower ? bounds_bytes(view, plan) : 0);
}

static void make_solvers(Context *context, Workspace *w) {
  const View *view = &w->view;
  if (w->plan.sweeps) {
    w->direct = direct_new(context, view, filter_use(&w->plan));
    w->extended = w->direct ? extended_new(context, w->direct->filter) : NULL;
    w->solver = (LinearSolver *)w->direct;
  }
  if (needs_krylov(view, &w->plan))
    w->solver = krylov_new(context, view, krylov_space(view, &w->plan));
  if (w->plan.newton)
    w->newton = newton_new(context, view, w->plan.solver == SOLVER_DIRECT ? w->solver : NULL);
  if (w->plan.svd)
    w->svd = svd_new(context, view, w->plan.rank);
  if (view->lower)
    w->bounds = bounds_new(context, view, &w->plan);
  if (takes_steps(view, &w->plan))
    w->step = step_new(context, view, w->plan.moves_states);
}

/* Until a filter knows better: the prior's error and one step's model error. */
static void guess_scale(Workspace *w) {
  const View *view = &w->view;
  double factor;
  const Covariance *q = noise_at(view, view->first_node, &factor);
  for (size_t i = 0; i < view->size; i++)
    w->scale[i] = hypot(view->prior.covariance->std[i], q && i < q->size ? q->std[i] : 0);
}

Workspace *workspace_new(Context *context, const View *view, const Plan *plan) {
  Workspace *w = NEW(context, Workspace, 1);
  if (!w)
    return NULL;
  size_t prior = view->prior.covariance->rank;
  *w = (Workspace){.context = context,
                   .plan = *plan,
                   .view = *view,
                   .current = iterate_new(context, view, plan->moves_states),
                   .trial = iterate_new(context, view, plan->moves_states),
                   .prior_gradient = context_doubles(context, prior, 1),
                   .prior_precision = context_doubles(context, prior, 1),
                   .scale = context_doubles(context, scale_rows(view, plan), view->size),
                   .vector = context_doubles(context, view->size, 1)};
  if (view->lower && view->model->continuous)
    w->view.overshoots = &w->overshoots;
  w->evaluator = evaluator_new(context, &w->view, 1);
  if (plan->moves_states)
    w->spare = iterate_new(context, view, true);
  if (keeps_best(view, plan))
    w->best = iterate_new(context, view, plan->moves_states);
  if (view_reweights(view)) {
    w->residuals = context_doubles(context, view_value_count(view), 1);
    w->weights = context_doubles(context, view_value_count(view), 1);
  }
  make_solvers(context, w);
  if (context->status)
    return NULL;
  guess_scale(w);
  return w;
}

static void weigh_misfits(Workspace *w, Weighing purpose) {
  for (size_t node = w->view.first_node; node <= w->view.last_node; node++) {
    size_t at = observations_at(w->evaluator, node).offset;
    misfit_weigh(w->evaluator, node, purpose, w->current.misfits + at, w->weights + at,
                 w->residuals + at);
  }
}

static void linearize(Workspace *w, Weighing purpose, double damping, double free_precision) {
  const View *view = &w->view;
  const Iterate *current = &w->current;
  size_t prior = view->prior.covariance->rank;
  prior_terms(view, current->controls, current->states, damping, free_precision, w->prior_gradient,
              w->prior_precision);
  if (w->weights)
    weigh_misfits(w, purpose);
  w->linear = (LinearProblem){.states = current->states,
                              .defects = current->broken ? current->defects : NULL,
                              .residuals = w->weights ? w->residuals : current->misfits,
                              .weights = w->weights,
                              .prior_gradient = w->prior_gradient,
                              .prior_precision = w->prior_precision,
                              .noise_gradient = current->controls + prior,
                              .noise_precision = 1 + damping};
}

void workspace_linearize(Workspace *w, double damping, double free_precision) {
  linearize(w, WEIGH_FOR_STEP, damping, free_precision);
}

void workspace_linearize_for_errors(Workspace *w, const LinearSolver *solver) {
  linearize(w, WEIGH_FOR_ERRORS, 0, solver->free_precision);
}

static inline double unit_of(const Workspace *w, size_t k, size_t i) {
  double scale = w->scale[k * w->scale_stride + i];
  double state = fabs(w->current.states[k * w->view.size + i]);
  /* A state that is exact at the start may still depend on others, and then its size must do. */
  double least = (w->scale_stride || scale > 0 ? 1e-7 : 1e-2) * state;
  return scale > least ? scale : least;
}

double workspace_scale(const Workspace *w, size_t k, size_t i) {
  return unit_of(w, k, i);
}

double workspace_infeasibility(const Workspace *w, const Iterate *iterate) {
  size_t size = w->view.size;
  double square = 0;
  for (size_t k = 0; iterate->broken && k < node_count(&w->view); k++)
    for (size_t i = 0; i < size; i++) {
      double unit = unit_of(w, k, i), state = fabs(iterate->states[k * size + i]);
      double rounding = 1e-14 * (k ? state : state + fabs(w->view.prior.mean[i]));
      double defect = fabs(iterate->defects[k * size + i]) - rounding;
      if (defect <= 0 || defect < 1e-290)
        continue;
      double length = defect / (unit > 0 ? unit : state + defect);
      square += length * length;
    }
  return sqrt(square);
}

bool iterate_renew(Workspace *w) {
  return w->plan.moves_states ? iterate_measure(w->evaluator, &w->current)
                              : iterate_run(w->evaluator, &w->current, NULL, 0, NULL);
}

Ending minimize(Workspace *w, const SearchBudget *budget) {
  w->sweep_is_final = false;
  return w->plan.solver == SOLVER_LBFGS ? quasi_newton(w, budget)
                                        : minimize_incrementally(w, budget);
}
