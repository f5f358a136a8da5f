/* Two ways for a parameter to be wrong by many times its standard deviation while the fit is good.
 * Each is measured with passes of the filter over the problem linearised at the analysis. */
#include <math.h>

#include "base/vector.h"
#include "methods/variational/workspace.h"

/* In the parameter's standard deviations. */
#define TOLERATED_INTEGRATION_BIAS 1
#define TOLERATED_JOINT_BIAS 2
#define DIFFERENCE 1e-2
#define FIXED_PRECISION 1e20
enum { MOST_PARAMETERS = 20 };

static bool applies(const Problem *problem, const Plan *plan) {
  return problem->estimated_count && plan->errors == ERRORS_EXACT && !problem->cycle.windows;
}

static size_t refined_work(const Problem *problem) {
  const Function *refined = problem->model->refined;
  return refined ? refined->kind->work(refined, 1) : 0;
}

double biases_bytes(const Problem *problem, const Plan *plan) {
  return applies(problem, plan) ? 8 * (double)refined_work(problem) : 0;
}

/* The linear problem with nothing to pull on it, for which the trial iterate lends its zeros. */
static LinearProblem at_rest(Workspace *w) {
  workspace_linearize(w, 0, w->direct->solver.free_precision);
  vector_zero(control_count(&w->problem), w->trial.controls);
  vector_zero(problem_value_count(&w->problem), w->trial.misfits);
  LinearProblem linear = w->linear;
  linear.defects = NULL;
  linear.prior_pull = linear.noise_pull = w->trial.controls;
  linear.residuals = w->trial.misfits;
  return linear;
}

static double covariance_of(const Spread *spread, size_t i, size_t j) {
  return vector_dot(spread->columns, spread->matrix + i * spread->columns,
                    spread->matrix + j * spread->columns);
}

/* The parameter that `shift` moves by the most standard deviations; NULL if none passes `most`. */
static const char *most_moved(const Problem *problem, const Spread *spread, const double *shift,
                              double *most) {
  const char *name = NULL;
  for (size_t i = problem->model->size; i < problem->size; i++) {
    double moved = fabs(shift[i]) / sqrt(covariance_of(spread, i, i));
    if (moved > *most && isfinite(moved)) {
      *most = moved;
      name = problem->model->parameters[problem->estimated[i - problem->model->size]].name;
    }
  }
  return name;
}

/* What a halved integrator step adds to each step of the analysis. */
static void find_integration_errors(Workspace *w, double *work, double *errors) {
  const Problem *problem = &w->problem;
  const Function *refined = problem->model->refined;
  size_t size = problem->size;
  vector_zero(size, errors);
  for (size_t k = 1; k < node_count(problem) && !context_stopped(w->context); k++) {
    const double *z = w->current.states + (k - 1) * size;
    double *error = errors + k * size;
    advance(w->evaluator, problem->first_node + k - 1, 1, z, w->vector);
    vector_copy(size, w->vector, error);
    Call call = evaluator_call(w->evaluator, problem->first_node + k - 1, 1, z);
    call.work = work;
    refined->kind->value(refined, &call, 1, z, error);
    problem_clamp(problem, 1, error);
    problem_clamp(problem, 1, w->vector);
    vector_add(size, -1, w->vector, error);
  }
}

/* An error too small to see between two observations adds up over many, and the parameters absorb
 * it. */
static void warn_of_integration(Workspace *w, const Spread *spread) {
  Mark mark = context_mark(w->context);
  double *work = context_doubles(w->context, refined_work(&w->problem), 1);
  if (w->context->status)
    return;
  find_integration_errors(w, work, w->trial.states);
  context_release(w->context, mark);
  LinearProblem linear = at_rest(w);
  linear.defects = w->trial.states;
  direct_filter(w->direct, &linear, NULL);
  double most = TOLERATED_INTEGRATION_BIAS;
  const char *name = most_moved(&w->problem, spread, w->direct->filter->shift, &most);
  if (name)
    context_warn(w->context,
                 "the integration error biases the parameters: halving the step moves %s by %.2g "
                 "standard deviations. Raise \"substeps\"",
                 name, most);
}

/* The logarithm of the volume of likely trajectories, with state i moved at every node. */
static double log_volume(Workspace *w, LinearProblem *linear, size_t i, double change) {
  vector_copy(state_count(&w->problem), w->current.states, w->trial.states);
  for (size_t k = 0; k < node_count(&w->problem); k++)
    w->trial.states[k * w->problem.size + i] += change;
  linear->states = w->trial.states;
  direct_filter(w->direct, linear, NULL);
  return filter_log_likelihood(w->direct->filter);
}

/* The cost weighs parameters by their one best trajectory, and the likelihood by all of them. The
 * slope of that volume is the pull that the cost leaves out. */
static void warn_of_joint_estimate(Workspace *w, const Spread *spread) {
  const Problem *problem = &w->problem;
  size_t states = problem->model->size, rank = problem->prior.covariance->rank;
  for (size_t i = states; i < problem->size; i++)
    if (!(problem->prior.covariance->std[i] > 0))
      return;
  LinearProblem linear = at_rest(w);
  vector_fill(problem->estimated_count, FIXED_PRECISION,
              w->prior_precision + rank - problem->estimated_count);
  double centre = log_volume(w, &linear, 0, 0);
  vector_zero(problem->size, w->vector);
  for (size_t i = states; i < problem->size; i++) {
    double change =
        DIFFERENCE * fmin(sqrt(covariance_of(spread, i, i)), problem->prior.covariance->std[i]);
    double slope = (log_volume(w, &linear, i, change) - centre) / change;
    for (size_t j = states; j < problem->size; j++)
      w->vector[j] += covariance_of(spread, j, i) * slope;
  }
  double most = TOLERATED_JOINT_BIAS;
  const char *name = most_moved(problem, spread, w->vector, &most);
  if (name)
    context_warn(w->context,
                 "the model error biases the parameters: %s is that of the most probable "
                 "trajectory, and the most likely value is some %.2g standard deviations away. To "
                 "find that, compare log_likelihood over fixed values",
                 name, most);
}

void warn_of_biases(Workspace *w, const Spread *spread) {
  const Problem *problem = &w->problem;
  if (!applies(problem, &w->plan))
    return;
  if (problem->model->refined)
    warn_of_integration(w, spread);
  if (noise_rank(problem) && w->plan.thorough && !problem->background.augmented &&
      problem->estimated_count <= MOST_PARAMETERS && !w->context->status)
    warn_of_joint_estimate(w, spread);
}
