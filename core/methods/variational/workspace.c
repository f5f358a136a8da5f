#include "methods/variational/workspace.h"

#include <math.h>

#include "base/vector.h"
#include "methods/variational/gating.h"

static FilterUse filter_use(const Plan *plan) {
  return plan->trajectory_std ? FILTER_SMOOTHED_WITH_STD : FILTER_SMOOTHED;
}

static bool needs_krylov(const Problem *problem, const Plan *plan) {
  if (plan->solver == SOLVER_LBFGS)
    return problem->lower ||
           (!plan->sweeps && (plan->errors == ERRORS_SAMPLED || problem->estimated_count));
  return plan->solver != SOLVER_DIRECT;
}

/* Both spaces make the same iterates, but the observations' loses more to the rounding that
 * parameters with no prior bring. */
static KrylovSpace krylov_space(const Problem *problem, const Plan *plan) {
  bool delicate =
      problem->prior.free_count && control_count(problem) <= problem_value_count(problem);
  return plan->solver == SOLVER_CG || delicate ? SPACE_CONTROL : SPACE_OBSERVATION;
}

static bool takes_steps(const Problem *problem, const Plan *plan) {
  return plan->solver != SOLVER_LBFGS || needs_krylov(problem, plan);
}

static bool keeps_best(const Problem *problem, const Plan *plan) {
  return (plan->first_guess == GUESS_AUTO && !problem->linear) || plan_refits_noise(plan, problem);
}

static size_t scale_rows(const Problem *problem, const Plan *plan) {
  return plan->solver == SOLVER_DIRECT ? node_count(problem) : 1;
}

double workspace_bytes(const Problem *problem, const Plan *plan) {
  double values = (double)problem_value_count(problem), size = (double)problem->size;
  double iterates = 2 + plan->moves_states + keeps_best(problem, plan);
  double numbers = 2.0 * (double)problem->prior.covariance->rank +
                   size * (1 + (double)scale_rows(problem, plan)) +
                   (problem_is_robust(problem) ? 2 * values : 0);
  if (takes_steps(problem, plan))
    numbers += (double)control_count(problem) + values +
               (plan->moves_states ? (double)state_count(problem) : 0);
  double passing =
      fmax(plan->sweeps ? 0 : sampled_gating_bytes(problem), posterior_bytes(problem, plan));
  passing = fmax(passing, kinks_bytes(problem, plan));
  if (plan->solver == SOLVER_LBFGS)
    passing = fmax(passing, quasi_newton_bytes(problem));
  return sizeof(Workspace) + evaluator_bytes(problem, 1) + 8 * numbers + passing +
         iterates * iterate_bytes(problem, plan->moves_states) +
         (plan->sweeps ? direct_bytes(problem, filter_use(plan)) + extended_bytes(problem) : 0) +
         (needs_krylov(problem, plan) ? krylov_bytes(problem, krylov_space(problem, plan)) : 0) +
         (plan->newton ? newton_bytes(problem) : 0) + (plan->svd ? svd_bytes(problem) : 0) +
         (problem->lower ? bounds_bytes(problem) : 0);
}

static void make_solvers(Context *context, Workspace *w) {
  const Problem *problem = &w->problem;
  if (w->plan.sweeps) {
    w->direct = direct_new(context, problem, filter_use(&w->plan));
    w->extended = w->direct ? extended_new(context, w->direct->filter) : NULL;
    w->solver = (LinearSolver *)w->direct;
  }
  if (needs_krylov(problem, &w->plan))
    w->solver = krylov_new(context, problem, krylov_space(problem, &w->plan));
  if (w->plan.newton)
    w->newton = newton_new(context, problem, w->plan.solver == SOLVER_DIRECT ? w->solver : NULL);
  if (w->plan.svd)
    w->svd = svd_new(context, problem, w->plan.rank);
  if (problem->lower)
    w->bounds = bounds_new(context, problem);
  if (takes_steps(problem, &w->plan))
    w->step = (Step){
        .controls = context_doubles(context, control_count(problem), 1),
        .states = w->plan.moves_states ? context_doubles(context, state_count(problem), 1) : NULL,
        .change = context_doubles(context, problem_value_count(problem), 1)};
}

/* Until a filter knows better: the prior's error and one step's model error. */
static void guess_scale(Workspace *w) {
  const Problem *problem = &w->problem;
  double factor;
  const Covariance *q = noise_at(problem, problem->first_node, &factor);
  for (size_t i = 0; i < problem->size; i++)
    w->scale[i] = hypot(problem->prior.covariance->std[i], q && i < q->size ? q->std[i] : 0);
}

Workspace *workspace_new(Context *context, const Problem *problem, const Plan *plan) {
  Workspace *w = NEW(context, Workspace, 1);
  if (!w)
    return NULL;
  size_t prior = problem->prior.covariance->rank;
  *w = (Workspace){.context = context,
                   .plan = *plan,
                   .problem = *problem,
                   .current = iterate_new(context, problem, plan->moves_states),
                   .trial = iterate_new(context, problem, plan->moves_states),
                   .prior_pull = context_doubles(context, prior, 1),
                   .prior_precision = context_doubles(context, prior, 1),
                   .scale = context_doubles(context, scale_rows(problem, plan), problem->size),
                   .vector = context_doubles(context, problem->size, 1)};
  if (problem->lower && problem->model->continuous)
    w->problem.overshoots = &w->overshoots;
  w->evaluator = evaluator_new(context, &w->problem, 1);
  if (plan->moves_states)
    w->spare = iterate_new(context, problem, true);
  if (keeps_best(problem, plan))
    w->best = iterate_new(context, problem, plan->moves_states);
  if (problem_is_robust(problem)) {
    w->residuals = context_doubles(context, problem_value_count(problem), 1);
    w->weights = context_doubles(context, problem_value_count(problem), 1);
  }
  make_solvers(context, w);
  if (context->status)
    return NULL;
  guess_scale(w);
  return w;
}

static void weigh_misfits(Workspace *w) {
  const double *misfits = w->current.misfits;
  for (size_t node = w->problem.first_node; node <= w->problem.last_node; node++) {
    size_t offset = observations_at(w->evaluator, node).offset;
    misfit_cost(w->evaluator, node, misfits + offset, w->weights + offset);
  }
  for (size_t i = 0, count = problem_value_count(&w->problem); i < count; i++)
    w->residuals[i] = w->weights[i] * misfits[i];
}

void workspace_linearize(Workspace *w, double damping, double free_precision) {
  const Problem *problem = &w->problem;
  const Iterate *current = &w->current;
  size_t prior = problem->prior.covariance->rank;
  prior_terms(problem, current->controls, current->states, damping, free_precision, w->prior_pull,
              w->prior_precision);
  if (w->weights)
    weigh_misfits(w);
  w->linear = (LinearProblem){.states = current->states,
                              .defects = current->broken ? current->defects : NULL,
                              .residuals = w->weights ? w->residuals : current->misfits,
                              .weights = w->weights,
                              .prior_pull = w->prior_pull,
                              .prior_precision = w->prior_precision,
                              .noise_pull = current->controls + prior,
                              .noise_precision = 1 + damping};
}

static inline double unit_of(const Workspace *w, size_t k, size_t i) {
  double scale = w->scale[k * w->scale_stride + i];
  double state = fabs(w->current.states[k * w->problem.size + i]);
  /* A state that is exact at the start may still depend on others, and then its size must do. */
  double least = (w->scale_stride || scale > 0 ? 1e-7 : 1e-2) * state;
  return scale > least ? scale : least;
}

double workspace_scale(const Workspace *w, size_t k, size_t i) {
  return unit_of(w, k, i);
}

double workspace_infeasibility(const Workspace *w, const Iterate *iterate) {
  size_t size = w->problem.size;
  double square = 0;
  for (size_t k = 0; iterate->broken && k < node_count(&w->problem); k++)
    for (size_t i = 0; i < size; i++) {
      double unit = unit_of(w, k, i), state = fabs(iterate->states[k * size + i]);
      double rounding = 1e-14 * (k ? state : state + fabs(w->problem.prior.mean[i]));
      double defect = fabs(iterate->defects[k * size + i]) - rounding;
      if (defect <= 0 || defect < 1e-290)
        continue;
      double length = defect / (unit > 0 ? unit : state + defect);
      square += length * length;
    }
  return sqrt(square);
}

bool workspace_laborious(const Workspace *w) {
  enum { MANY_SOLVES = 1000 };
  return w->plan.solver == SOLVER_DIRECT && w->inner_iterations > MANY_SOLVES;
}

Ending minimize(Workspace *w, const Effort *effort) {
  w->sweep_is_final = false;
  return w->plan.solver == SOLVER_LBFGS ? quasi_newton(w, effort)
                                        : minimize_incrementally(w, effort);
}
