#include "methods/forward/forward.h"

#include "base/vector.h"
#include "diagnose/integration.h"
#include "methods/forward/joint.h"
#include "posterior/unknowns.h"
#include "problem/experiments.h"

/* Beyond so many tangents, conjugate gradients with the adjoint take fewer runs. Parameters with no
 * prior condition those badly, and so may be more. An uncertain initial state beyond this size is
 * also likelier to be chaotic, where a filter makes the better first guess. */
enum { MOST_PARAMETERS = 256, MOST_INITIAL_ERRORS = 32 };
enum { MAX_ITERATIONS = 1000, ATTEMPT_ITERATIONS = 100 };
#define TOLERANCE 1e-8
/* `auto` scatters the parameters at most this often, over this many nodes in all. */
enum { MOST_SCATTERED = 13, SCATTERED_NODES = 3000 };

static bool needs_filter(const View *view) {
  /* A noise factor must be a plain scale of the misfits. */
  for (size_t i = 0; i < view->stream_count; i++) {
    const Stream *stream = view->streams[i].stated;
    if (stream->estimate && (stream->censoring || stream->std.function || stream->shape.function))
      return true;
  }
  return view->model_error.count || !view->prior.of_states || view->field_points ||
         view->prior.of_states->rank > MOST_INITIAL_ERRORS ||
         view->estimated_count > MOST_PARAMETERS;
}

bool forward_applies(const Method *method, const Task *task) {
  static const char *const choices[] = {"solver", "globalization", "regularization", "first_guess",
                                        "memory"};
  const View *view = task->view;
  if (!(method->traits & RUNS_FORWARD) || view->part.windows || view->problem->cycle.steps ||
      view_any(view, needs_filter))
    return false;
  for (size_t i = 0; i < COUNT_OF(choices); i++)
    if (method_option(method, task, choices[i])->choice != 0)
      return false;
  return forward_bytes(view) <= (double)task->budget;
}

double forward_bytes(const View *view) {
  double delivery = 0;
  for (size_t i = 0; i < view_experiment_count(view); i++)
    delivery = fmax(delivery, experiment_delivery_bytes(&view_experiments(view)[i]));
  return joint_bytes(view) + delivery;
}

typedef struct {
  Fitted fitted;
  JointFit *joint;
  bool has_errors;
} Result;

static const Quadratic *model_of(const JointFit *joint, const ExperimentFit *fit) {
  return fit->whole ? fit->whole : joint->search->model;
}

static Status deliver(Fitted *self, size_t index, const Output *output, Outcome *outcome) {
  const Result *r = (Result *)self;
  ExperimentFit *fit = r->joint->experiments[index];
  size_t size = fit->run->size;
  double *root = r->has_errors ? context_doubles(fit->context, size, size) : NULL;
  if (root)
    experiment_root(fit, r->joint->root, root);
  if (fit->context->status || experiment_deliver(fit, root, output, outcome))
    return fit->context->status;
  outcome->converged = fit->ending.converged;
  outcome->stop_reason = fit->ending.converged ? NULL : fit->ending.reason;
  outcome->score = experiment_log_likelihood(fit, model_of(r->joint, fit));
  outcome->has_score = isfinite(outcome->score);
  condition_random_effects(fit->context, fit->view, fit->own, outcome);
  return fit->context->status;
}

/* Laplace's approximation over the unknowns that the scores have not integrated out. One with no
 * prior counts as having a density of 1. */
static double log_volume(const JointFit *joint, double half_log_determinant) {
  double total = -half_log_determinant;
  for (size_t i = 0; i < joint->count; i++) {
    const ExperimentFit *fit = joint->experiments[i];
    size_t integrated = experiment_integrated(fit), end = i ? fit->own : fit->run->size;
    for (size_t j = 0; !fit->own && j < integrated; j++)
      total += log(fabs(quadratic_entry(joint->search->model, j, j)));
    for (size_t j = integrated; j < end; j++) {
      double weight = experiment_prior(fit, j).weight;
      total += (weight > 0 ? log(weight) : LOG_ROOT_TWO_PI) -
               experiment_prior_cost(fit, j, 1, fit->kept + j) -
               (j < fit->own ? log(fabs(quadratic_entry(fit->whole, j, j))) : 0);
    }
  }
  return total;
}

/* gradient += what a halved step of the integrator adds to it. */
static void add_integration_error(Context *context, const ExperimentFit *fit, double *gradient) {
  Mark mark = context_mark(context);
  Model model = *fit->view->model;
  View view = *fit->view;
  model.step = model.refined;
  view.model = &model;
  Run *run = run_new(context, &view);
  Misfits refined = run ? misfits_new(context, run, false) : (Misfits){0};
  if (!context->status && run_misfits(run, fit->kept, 0, &refined))
    misfits_add_surprise(fit->run, &fit->current, refined.values, NULL, gradient);
  context_release(context, mark);
}

/* An error too small to see between two observations adds up, and the parameters absorb it. */
static void check_integration_bias(Context *context, const JointFit *joint) {
  size_t size = joint->size, first = size - joint->view->estimated_count;
  if (!joint->view->model->refined || !joint->search->problem.add_surprise)
    return;
  double *gradient = context_doubles(context, 3, size);
  for (size_t i = 0; gradient && i < joint->count; i++)
    add_integration_error(context, joint->experiments[i], gradient);
  if (!gradient || context->status)
    return;
  double *whitened = gradient + size, *shift = whitened + size, most = TOLERATED_INTEGRATION_BIAS;
  const char *name = NULL;
  matrix_multiply_transposed(size, size, 1, joint->root, gradient, 0, whitened);
  matrix_multiply(size, size, 1, joint->root, whitened, 0, shift);
  for (size_t j = first; j < size; j++) {
    double moved = fabs(shift[j]) / vector_norm(size, joint->root + j * size);
    if (moved > most && isfinite(moved)) {
      most = moved;
      name = view_parameter(joint->view, j - first)->name;
    }
  }
  warn_of_parameter_bias(context, name, most);
}

static Fitted *conclude(Context *context, JointFit *joint, Ending ending) {
  const View *view = joint->view;
  size_t size = joint->size, first = size - view->estimated_count;
  const ExperimentFit *fit = joint->experiments[0];
  double half_log_determinant = joint_find_errors(joint);
  Result r = {.joint = joint, .has_errors = vector_finite(size * size, joint->root)};
  for (size_t i = 0; i < joint->count; i++)
    ending.distance = fmax(ending.distance, joint->experiments[i]->ending.distance);
  joint->expects_acceptance = false; /* the check of the intervals wants costs alone */
  ending.reason = explain_ending(context, view, ending);
  r.fitted = (Fitted){.deliver = deliver,
                      .ending = ending,
                      .iterations = joint->iterations,
                      .search = joint->search,
                      .theta = joint->search->x + first,
                      .prior_cost = experiment_prior_cost(fit, fit->own, size, joint->search->x),
                      .log_volume = log_volume(joint, half_log_determinant),
                      .model_error_factor = 1};
  if (r.has_errors) {
    r.fitted.covariance =
        covariance_of_rows(context, view->estimated_count, size, joint->root + first * size);
    check_integration_bias(context, joint);
  } else {
    context_warn(context, "there are no standard deviations: they overflow, or a derivative is "
                          "infinite along the analysis");
  }
  if (joint->noise) {
    noise_levels_publish(joint->noise, view);
    if (joint->noise->undetermined)
      context_warn(context, "the unknowns can fit a stream exactly, so its noise factor is not "
                            "determined");
  }
  return context_copy(context, &r, 1, sizeof r);
}

/* Whether the filter's first guesses are still to be tried if this search does not fit the data. */
static bool has_other_guesses(const View *view, StartWish wish) {
  return !view->experiments &&
         (view->prior.of_states->rank || (!wish.count && !view_estimates_arguments(view)));
}

static StartPlan plan_for(const Method *method, const Task *task, const JointFit *joint) {
  StartPlan plan = {
      .kinds = {START_BACKGROUND, START_GROWING_WINDOW},
      .kind_count = 1,
      .attempt_iterations = ATTEMPT_ITERATIONS,
      .max_iterations = (size_t)method_number(method, task, "max_iterations", MAX_ITERATIONS),
      .tolerance = method_number(method, task, "tolerance",
                                 task->view->model->adaptive ? INTEGRATED_TOLERANCE : TOLERANCE),
      .iterations = &joint->iterations};
  size_t nodes = 0;
  for (size_t i = 0; i < joint->count; i++)
    nodes += node_count(&joint->views[i]);
  if (!has_other_guesses(task->view, joint->wish)) {
    plan.kind_count = 2;
    plan.scattered = task->view->estimated_count
                         ? size_min(SCATTERED_NODES / size_max(nodes, 1), MOST_SCATTERED)
                         : 0;
  }
  start_plan_follow(&plan, joint->wish);
  return plan;
}

static bool declines(const Method *method, const Task *task, JointFit *joint,
                     const LocalSearch *local, Ending ending) {
  trust_region_linearize(joint->search);
  for (size_t i = 0; i < joint->count; i++) {
    experiment_differentiate(joint->experiments[i]);
    if (experiment_leaves_bounds(joint->experiments[i]))
      return true;
  }
  if (task->view->experiments || (method_option(method, task, "max_iterations")->given &&
                                  strcmp(ending.reason, "max_iterations") == 0))
    return false;
  return strcmp(ending.reason, "not_finite") == 0 || (joint->noise && joint->noise->undetermined) ||
         (has_other_guesses(task->view, joint->wish) &&
          (!ending.converged || ending.distance > 0 ||
           !local->fits(joint, local->cost(joint, ending))));
}

static void explain_one(void *self, size_t i, Context *context) {
  const JointFit *joint = self;
  ExperimentFit *fit = joint->experiments[i];
  experiment_reset(fit);
  if (run_misfits(fit->run, fit->kept, 0, &fit->trial))
    return;
  Evaluator *evaluator = evaluator_new(context, fit->view, 1);
  if (evaluator)
    explain_failed_run(context, evaluator);
  experiment_blame(context, fit->view->problem);
}

Fitted *forward_search(Context *context, Branches *branches, const Method *method, const Task *task,
                       size_t *iterations) {
  JointFit *joint = joint_new(context, branches, task->view, method_start_wish(method, task));
  if (!joint)
    return NULL;
  StartPlan plan = plan_for(method, task, joint);
  LocalSearch local = joint_local_search(joint);
  StartOutcome start = search_from_starts(context, &plan, &local, false);
  *iterations = joint->iterations;
  if (!start.found && branches && !view_any(task->view, view_bounds_states))
    branches_build(branches, explain_one, joint);
  if (!start.found || context->status || declines(method, task, joint, &local, start.ending))
    return NULL;
  report_text(context, "diagnostics/solver", "direct");
  report_text(context, "diagnostics/memory", "full");
  report_text(context, "diagnostics/first_guess", start_name(start.kind));
  report_starts(context, &plan, &start);
  return conclude(context, joint, start.ending);
}

TrustRegion *forward_search_at(Context *context, const Method *method, const Task *task,
                               const double *theta) {
  static const double SAME_MINIMUM = 0.1; /* standard deviations */
  size_t count = task->view->estimated_count;
  JointFit *joint = joint_new(context, NULL, task->view, method_start_wish(method, task));
  if (!joint)
    return NULL;
  StartPlan plan = plan_for(method, task, joint);
  LocalSearch local = joint_local_search(joint);
  size_t size = joint->size, first = size - count;
  local.begin(joint, START_BACKGROUND, 0);
  vector_copy(count, theta, joint->x + first);
  SearchBudget budget = {.iterations = ATTEMPT_ITERATIONS, .tolerance = plan.tolerance};
  if (!trust_region_start(joint->search, joint->x) || !local.minimize(joint, &budget).converged)
    return NULL;
  joint_find_errors(joint);
  for (size_t j = first; j < size; j++)
    if (!(fabs(joint->search->x[j] - theta[j - first]) <=
          SAME_MINIMUM * vector_norm(size, joint->root + j * size)))
      return NULL;
  return joint->noise && joint->noise->undetermined ? NULL : joint->search;
}
