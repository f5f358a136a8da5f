/* The errors of the analysis: those of the problem linearised at it, without its bounds. A smoother
 * gives them exactly. For a large state they are sampled: with standard normal gradients and
 * residuals, the solution of the linear problem is a draw from the posterior. */
#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "diagnose/forecast.h"
#include "methods/variational/workspace.h"
#include "posterior/shared_prior.h"

/* The samples give each standard deviation to about 13%. */
enum { SAMPLES = 32, MOST_INNER_ITERATIONS = 2000 };
/* Standard deviations by which a run may pass its bounds without a word. */
#define CUT_OFF 1e-3

static size_t spread_columns(const View *view, const Plan *plan) {
  return plan->errors == ERRORS_EXACT     ? filter_columns(view)
         : plan->errors == ERRORS_SAMPLED ? SAMPLES
                                          : 0;
}

double posterior_bytes(const View *view, const Plan *plan) {
  static const SpreadKind kinds[] = {SPREAD_NONE, SPREAD_ROOT, SPREAD_SAMPLES};
  size_t columns = spread_columns(view, plan);
  double rows = plan->trajectory_std ? (double)view_kept_count(view) : 0;
  return 8 * (double)view->size * (rows + (double)columns) + biases_bytes(view, plan) +
         (plan->trajectory_std ? bands_bytes(view, BANDS_OF_ALL_NODES) : 0) +
         forecast_bytes(view, kinds[plan->errors], columns);
}

static size_t count_kept(const View *view) {
  size_t count = 0;
  for (size_t node = view->first_node; node <= view->last_node; node++)
    count += view_keeps(view, node);
  return count;
}

static void find_exactly(Workspace *w, double *std, Bands *bands, Outcome *outcome) {
  const View *view = &w->view;
  Smoother *smoother = w->direct->smoother;
  outcome->log_likelihood = sweep_for_likelihood(w);
  filter_warn_of_rounding(w->context, w->direct->filter);
  outcome->has_log_likelihood = isfinite(outcome->log_likelihood);
  outcome->spread = filter_spread(w->context, w->direct->filter);
  score_at_mode(w->context, view, w->current.states + view->model->size, outcome);
  if (context_poll(w->context) || !std)
    return;
  smoother_begin(smoother, true);
  for (size_t k = node_count(view), row = count_kept(view); k-- > 0 && !context_poll(w->context);) {
    size_t node = view->first_node + k;
    smoother_errors(smoother, view_keeps(view, node) ? std + --row * view->size : NULL, bands, node,
                    w->current.states + k * view->size);
    if (k > 0)
      smoother_back(smoother, NULL);
  }
}

/* The trial iterate is free by now, and holds the gradients, the residuals and the solution's
 * states. Returns whether the solve reached its limits. */
static bool solve_perturbed(Workspace *w, double enough) {
  LinearProblem linear = w->linear;
  linear.defects = NULL;
  linear.prior_gradient = w->trial.controls;
  linear.noise_gradient = w->trial.controls + w->view.prior.covariance->rank;
  linear.residuals = w->trial.misfits;
  linear.limits = (InnerLimits){.enough = enough, .most_iterations = MOST_INNER_ITERATIONS};
  Step step = {.controls = w->step.controls, .states = w->trial.states, .change = w->step.change};
  w->solver->solve(w->solver, &linear, &step);
  return step.left <= enough;
}

static bool find_by_sampling(Workspace *w, double *std, Bands *bands, Outcome *outcome) {
  const View *view = &w->view;
  size_t size = view->size, numbers = count_kept(view) * size;
  Spread spread = {SPREAD_SAMPLES, SAMPLES, context_doubles(w->context, size, SAMPLES)};
  Random random = random_seeded(0, RANDOM_POSTERIOR);
  bool solved = true;
  for (size_t sample = 0; sample < SAMPLES && !context_poll(w->context); sample++) {
    random_normals(&random, control_count(view), w->trial.controls);
    random_normals(&random, view_value_count(view), w->trial.misfits);
    for (size_t i = 0; i < view->prior.covariance->rank; i++)
      w->trial.controls[i] *= sqrt(w->prior_precision[i]);
    /* No state is then off by more than a tenth of its own standard deviation. */
    solved = solve_perturbed(w, 0.005) && solved;
    double *row = std;
    for (size_t k = 0; k < node_count(view); k++) {
      const double *draw = w->trial.states + k * size;
      for (size_t i = 0; k + 1 == node_count(view) && i < size; i++)
        spread.matrix[i * SAMPLES + sample] = draw[i] / sqrt(SAMPLES);
      for (size_t i = 0, kept = view_keeps(view, view->first_node + k); kept && i < size; i++) {
        *row = hypot(*row, draw[i]);
        row++;
      }
      bands_add(bands, view->first_node + k, w->current.states + k * size, (Columns){draw, 1, 1});
    }
  }
  vector_scale(numbers, 1 / sqrt(SAMPLES), std);
  for (size_t node = view->first_node; node <= view->last_node; node++)
    bands_scale(bands, node, 1 / sqrt(SAMPLES));
  outcome->spread = spread;
  report_number(w->context, "diagnostics/std_samples", SAMPLES);
  return solved;
}

/* A gradient of -Lᵀ e moves the state by its covariance with the component e. */
static bool solve_for_parameters(Workspace *w, Outcome *outcome) {
  const View *view = &w->view;
  size_t count = view->estimated_count - view->field_points, states = view->size - count;
  double *covariance = context_doubles(w->context, count, count);
  bool solved = true;
  for (size_t j = 0; j < count && !context_poll(w->context); j++) {
    double prior = view->prior.covariance->std[states + j];
    vector_zero(control_count(view), w->trial.controls);
    vector_zero(view_value_count(view), w->trial.misfits);
    vector_zero(view->size, w->vector);
    w->vector[states + j] = -1;
    prior_root_transpose(w->evaluator, 1, w->vector, w->trial.controls);
    solved = solve_perturbed(w, 1e-14 * prior * prior) && solved;
    vector_copy(count, w->trial.states + states, covariance + j * count);
  }
  outcome->parameter_covariance = covariance;
  return solved;
}

static void find_by_solving(Workspace *w, double *std, Bands *bands, Outcome *outcome) {
  if (!std && !w->view.estimated_count)
    return;
  workspace_linearize_for_errors(w, w->solver);
  bool solved = !std || find_by_sampling(w, std, bands, outcome);
  if (!(solve_for_parameters(w, outcome) && solved))
    context_warn(w->context, "the standard deviations are unreliable: the solves that find them "
                             "did not converge. The solver \"direct\" gives them exactly");
}

static Status deliver_posterior(Workspace *w, const Output *output, Outcome *outcome) {
  const View *view = &w->view;
  size_t size = view->size, kept = count_kept(view);
  double *std = w->plan.trajectory_std ? context_doubles(w->context, kept, size) : NULL;
  Bands *bands = std ? bands_new(w->context, view, BANDS_OF_ALL_NODES) : NULL;
  if (w->context->status)
    return w->context->status;
  if (w->plan.errors == ERRORS_EXACT)
    find_exactly(w, std, bands, outcome);
  else
    find_by_solving(w, std, bands, outcome);
  if (!w->context->status)
    warn_of_integration_bias(w, &outcome->spread);
  if (w->context->status)
    return w->context->status;
  if ((std && !vector_finite(kept * size, std)) ||
      !vector_finite(size * outcome->spread.columns, outcome->spread.matrix)) {
    context_warn(w->context, "there are no standard deviations: they overflow, or a derivative is "
                             "infinite along the analysis");
    std = NULL;
    bands = NULL;
    outcome->spread = (Spread){SPREAD_NONE};
    outcome->parameter_covariance = NULL;
  }
  for (size_t k = 0; k < node_count(view); k++) {
    size_t node = view->first_node + k;
    Estimate estimate = {.mean = w->current.states + k * size,
                         .controls = w->current.controls + control_offset(view, k),
                         .band = bands_at(bands, node)};
    if (std && view_keeps(view, node)) {
      estimate.std = std;
      std += size;
    }
    if (output->take(output->self, node, &estimate))
      break;
  }
  return w->context->status;
}

/* The cost reported must be that of the trajectory returned, so defects that are more than
 * rounding are given up: the states become the nearest run of the model. */
static void close_defects(Workspace *w, const Ending *ending) {
  if (!w->current.broken || ending->converged)
    return;
  iterate_copy(&w->view, &w->current, &w->trial);
  if (!iterate_follow(w->evaluator, &w->trial, false, w->vector)) {
    context_warn(w->context, "the trajectory does not satisfy the model, so its cost is too low");
    return;
  }
  iterate_swap(&w->current, &w->trial);
  if (!w->view.lower)
    return;
  iterate_run(w->evaluator, &w->current, NULL, 0, NULL);
  if (workspace_infeasibility(w, &w->current) > CUT_OFF)
    context_warn(w->context, "no run of the model was found within the bounds: the trajectory is "
                             "cut off at them, and its cost is too low");
}

Status workspace_deliver(Workspace *w, Ending ending, const Output *output, Outcome *outcome) {
  Context *context = w->context;
  if (context_poll(context))
    return context->status;
  close_defects(w, &ending);
  outcome->converged = ending.converged;
  outcome->stop_reason = explain_ending(context, &w->view, ending);
  outcome->iterations = w->iterations;
  outcome->has_cost = true;
  outcome->cost = w->current.cost;
  plan_report(context, &w->plan, w->start, w->inner_iterations);
  if (w->svd) {
    workspace_linearize_for_errors(w, w->solver);
    svd_report(context, w->svd, &w->linear, w->current.controls);
  }
  return deliver_posterior(w, output, outcome);
}
