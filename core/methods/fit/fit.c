#include "methods/fit/fit.h"

#include "base/report.h"
#include "base/vector.h"
#include "diagnose/parameters.h"
#include "methods/fit/gating.h"
#include "methods/fit/marginal.h"
#include "methods/forward/forward.h"
#include "posterior/free_scales.h"
#include "posterior/objective.h"
#include "sweep/filter.h"

/* The joint parameters are compared with the marginal ones where the filter passes for that come to
 * no more operations than this, which takes about a tenth of a second. */
#define COMPARED_OPERATIONS 1e8
/* With no model error, a few uncertain initial states leave the two all but equal. */
enum { FEW_INITIAL_ERRORS = 8, COMPARISON_ITERATIONS = 8 };
/* In standard deviations; and the gain that leaves a fifth of one. */
#define TOLERATED_GAP 1.0
#define COMPARISON_GAIN 0.02

static ParameterChoice choice_of(const Method *method, const Task *task) {
  const OptionValue *option = method_option(method, task, "parameters");
  return option ? (ParameterChoice)option->choice : PARAMETERS_JOINT;
}

static bool is_whole(const View *view) {
  return !view->part.windows && !view->problem->cycle.steps;
}

/* An estimated parameter in the error of the background or the model, or NULL. */
static const Parameter *parameter_of_dynamic_errors(const View *view) {
  const Parameter *found = view_estimates_one_of(view, view->problem->background.std.reads);
  return found ? found : view_estimates_one_of(view, view->problem->model_error.std.reads);
}

static bool calls_for_marginal(const Method *method, const View *view) {
  bool sizes_errors = false;
  for (size_t i = 0; i < view->stream_count; i++)
    sizes_errors = sizes_errors ||
                   view_estimates_one_of(view, view->streams[i].stated->std.reads) ||
                   view_estimates_one_of(view, view->streams[i].stated->shape.reads);
  return parameter_of_dynamic_errors(view) ||
         (method->traits & SEEKS_MODE
              ? view->model_error.count && (sizes_errors || view_estimates_noise(view))
              : sizes_errors || view->prior.free_count > 0);
}

/* A filter's state cannot carry parameters from one experiment to another. */
static bool any_calls_for_marginal(const Method *method, const View *view) {
  bool calls = view->experiments && (view_has_random_effects(view->experiments) ||
                                     (view->estimated_count && !(method->traits & SEEKS_MODE)));
  for (size_t i = 0; !calls && i < view_experiment_count(view); i++)
    calls = calls_for_marginal(method, &view_experiments(view)[i]);
  return calls;
}

bool fit_is_marginal(const Method *method, const Task *task) {
  ParameterChoice choice = choice_of(method, task);
  return is_whole(task->view) &&
         (choice == PARAMETERS_MARGINAL ||
          (choice == PARAMETERS_AUTO &&
           (task->view->field_points ? parameter_of_dynamic_errors(task->view) != NULL
                                     : any_calls_for_marginal(method, task->view))));
}

const char *fit_treatment(const Method *method, const Task *task) {
  return method->sample ? "sampled" : fit_is_marginal(method, task) ? "marginal" : "joint";
}

Status fit_check_errors(Context *context, const Method *method, const Task *task) {
  const Parameter *parameter = NULL;
  for (size_t i = 0; !parameter && i < view_experiment_count(task->view); i++)
    parameter = parameter_of_dynamic_errors(&view_experiments(task->view)[i]);
  if (parameter && parameter->each)
    context_reject(context, member_place("/model/parameters", parameter->name).text,
                   "only a shared parameter can set the error of the background or the model");
  if (parameter && !method->sample && !fit_is_marginal(method, task))
    context_reject(context, report_path("/model/parameters/%s", parameter->name).text,
                   "it sets the error of the background or the model, which only \"marginal\" "
                   "parameters can: use 4dvar or a Kalman method, with no cycle");
  return context->status;
}

bool fit_shares(const Method *method, const Task *task) {
  const View *view = task->view;
  return method->sample || view->estimated_count || view_any(view, view_estimates_noise) ||
         (view->experiments->estimated_count && fit_is_marginal(method, task));
}

static Holding holding_of(const Method *method, const Task *task) {
  const View *view = task->view;
  return fit_is_marginal(method, task)                ? HOLD_MARGINAL
         : view->experiments && view->estimated_count ? HOLD_JOINT
                                                      : HOLD_NONE;
}

bool fit_runs_forward(const Method *method, const Task *task) {
  const View *view = task->view;
  return (view->experiments
              ? !view->model->effects
              : view->estimated_count && !view->conditional && !factors_move_weights(view)) &&
         !fit_is_marginal(method, task) && forward_applies(method, task);
}

static bool has_objective(const Method *method, const Task *task) {
  return method->likelihood && (task->view->experiments || view_estimates_noise(task->view) ||
                                (task->view->estimated_count && fit_is_marginal(method, task)));
}

static bool compares_with_marginal(const Method *method, const Task *task) {
  const View *view = task->view;
  size_t initial_errors = view->prior.covariance->rank - view->estimated_count;
  return choice_of(method, task) == PARAMETERS_AUTO && is_whole(view) && view->estimated_count &&
         !view->problem->background.augmented &&
         (view->model_error.rank || initial_errors > FEW_INITIAL_ERRORS ||
          !(method->traits & SEEKS_MODE)) &&
         filter_operations(view) * (double)view->estimated_count <= COMPARED_OPERATIONS;
}

/* A filter whose parameters ride in its state has no likelihood at their final values. */
static bool assesses_joint(const Method *method, const Task *task) {
  return !task->view->experiments && !fit_is_marginal(method, task) && !task->view->field_points &&
         (compares_with_marginal(method, task) ||
          (!(method->traits & SEEKS_MODE) && method_option(method, task, "parameters") &&
           task->view->estimated_count));
}

static double general_bytes(Context *context, const Method *method, const Task *task) {
  if (has_objective(method, task))
    return marginal_bytes(context, method, task, holding_of(method, task));
  return method->check && method->check(context, task) ? 0 : method->bytes(task);
}

static double search_bytes(Context *context, const Method *method, const Task *task) {
  double bytes = general_bytes(context, method, task);
  return fit_runs_forward(method, task) ? forward_bytes(task->view) : bytes;
}

/* Joint noise factors need the curvature in all unknowns, which elimination does not give. */
static Status check_elimination(Context *context, const Method *method, const Task *task) {
  if (holding_of(method, task) == HOLD_JOINT && view_any(task->view, view_estimates_noise))
    context_reject(
        context, "/method/parameters",
        "experiments find noise factors only under \"marginal\" if they have model error, "
        "states held by bounds, a chosen solver, or factors on censored values or expressions");
  return context->status;
}

static Status check_sharing(Context *context, const Method *method, const Task *task) {
  const View *view = task->view;
  if (view->field_points)
    return context_reject(context,
                          member_place("/model/parameters", view_parameter(view, 0)->name).text,
                          "experiments cannot estimate a field");
  if (view->estimated_count && (!method_option(method, task, "parameters") || !is_whole(view)))
    return context_reject(
        context, member_place("/model/parameters", view_parameter(view, 0)->name).text,
        "%s cannot estimate a parameter that experiments share: use 4dvar or a Kalman method with "
        "no cycle, or set \"each\": true",
        is_whole(view) ? report_path("the method %s", method->name).text : "a cycle");
  if (!method->likelihood || !is_whole(view))
    return context_reject(context, "/method", "%s cannot estimate noise levels over experiments",
                          is_whole(view) ? report_path("the method %s", method->name).text
                                         : "a cycle");
  if (view->estimated_count && !(method->traits & SEEKS_MODE) && !fit_is_marginal(method, task))
    return context_reject(context, "/method/parameters",
                          "a filter's state cannot carry a parameter from one experiment to "
                          "another: use \"marginal\"");
  const View *first = view->experiments;
  for (size_t j = 0; j < first->estimated_count && !(method->traits & SEEKS_MODE); j++)
    if (view_parameter(first, j)->each && view_parameter(first, j)->prior == PRIOR_NONE)
      return context_reject(
          context, member_place("/model/parameters", view_parameter(first, j)->name).text,
          "an experiment's own parameter rides in the filter's state, so it needs a prior");
  return fit_runs_forward(method, task) ? STATUS_OK : check_elimination(context, method, task);
}

Status fit_check(Context *context, const Method *method, const Task *task) {
  const View *view = task->view;
  bool marginal = fit_is_marginal(method, task);
  if (method->sample)
    return method->check(context, task);
  if (choice_of(method, task) == PARAMETERS_MARGINAL && !marginal)
    return context_reject(context, "/method/parameters", "a cycle takes only \"joint\"");
  if (view->experiments && check_sharing(context, method, task))
    return context->status;
  if (marginal && view->field_points)
    return context_reject(context, "/method/parameters",
                          "the field %s is estimated only under \"joint\"",
                          view_parameter(view, 0)->name);
  if (!marginal && view->prior.free_count && !(method->traits & SEEKS_MODE))
    return context_reject(
        context, "/method/parameters",
        "under \"joint\" the parameters ride in the filter's state, so %s needs a "
        "prior; give it \"std\" or \"log_std\"",
        view_parameter(view, view->estimated_count - 1)->name);
  double bytes = search_bytes(context, method, task);
  if (marginal && view->estimated_count && bytes > (double)task->budget)
    context_fail(context, STATUS_TOO_LARGE,
                 "the job needs about %.1f MB of memory for marginal parameters, and %.1f MB are "
                 "free; \"parameters\": \"joint\" may need less",
                 bytes / 1e6, (double)task->budget / 1e6);
  return context->status;
}

double fit_bytes(const Method *method, const Task *task) {
  Context scratch = {0};
  double bytes = search_bytes(&scratch, method, task);
  if (assesses_joint(method, task)) {
    double more = marginal_bytes(&scratch, method, task, HOLD_MARGINAL);
    bytes += bytes + more <= (double)task->budget ? more : 0;
  }
  context_close(&scratch);
  return gates_beforehand(method, task, fit_is_marginal(method, task))
             ? fmax(bytes, gating_bytes(method, task))
             : bytes;
}

double fit_reserve(const Method *method, const Task *task) {
  const View *view = task->view;
  double reserve = method->reserve && !view->experiments ? method->reserve(task) : 0;
  if (!fit_runs_forward(method, task) || (view->experiments && !view_any(view, view_bounds_states)))
    return reserve;
  Context scratch = {0};
  double general = fmin(general_bytes(&scratch, method, task), (double)task->budget);
  context_close(&scratch);
  return fmax(0, reserve + general - forward_bytes(view));
}

/* The log of a search that follows one which declined, whose iterations it goes on counting. */
typedef struct {
  Context *context;
  void (*monitor)(void *listener, const Progress *progress);
  void *listener;
  size_t before;
} Sequel;

static void tell_sequel(void *self, const Progress *progress) {
  const Sequel *sequel = self;
  Progress later = *progress;
  later.iteration += sequel->before;
  sequel->monitor(sequel->listener, &later);
}

static void begin_sequel(Sequel *sequel, Context *context) {
  *sequel = (Sequel){context, context->monitor, context->listener, sequel->before};
  context->monitor = context->monitor ? tell_sequel : NULL;
  context->listener = sequel;
}

static void end_sequel(const Sequel *sequel) {
  sequel->context->monitor = sequel->monitor;
  sequel->context->listener = sequel->listener;
}

static Status search_generally(Context *context, const Method *method, const Task *task,
                               const Output *output, Outcome *outcome) {
  outcome->model_error_factor = task->view->model_error.factor;
  if (!has_objective(method, task))
    return method->run(context, task, output, outcome);
  Fitted *fitted = marginal_search(context, NULL, method, task, holding_of(method, task));
  return fitted ? fitted_deliver_whole(fitted, output, outcome) : context->status;
}

static Status search(Context *context, const Method *method, const Task *task, const Output *output,
                     Outcome *outcome) {
  if (!fit_runs_forward(method, task))
    return search_generally(context, method, task, output, outcome);
  Mark mark = context_mark(context);
  Sequel sequel = {0};
  Fitted *fitted = forward_search(context, NULL, method, task, &sequel.before);
  if (fitted)
    return fitted_deliver_whole(fitted, output, outcome);
  context_release(context, mark);
  View *scaled = context_copy(context, task->view, 1, sizeof *scaled);
  if (!scaled || view_scale_free_parameters(context, scaled, SCALE_GUESSED))
    return context->status;
  Task general = task_less(task, scaled, 0);
  begin_sequel(&sequel, context);
  search_generally(context, method, &general, output, outcome);
  end_sequel(&sequel);
  outcome->iterations += sequel.before;
  return context->status;
}

static Fitted *search_experiments(Context *context, Branches *branches, const Method *method,
                                  const Task *task) {
  Sequel sequel = {0};
  if (fit_runs_forward(method, task)) {
    Mark mark = context_mark(context);
    Fitted *fitted = forward_search(context, branches, method, task, &sequel.before);
    if (fitted || context->status || check_elimination(context, method, task))
      return fitted;
    context_release(context, mark);
    branches_empty(branches);
  }
  begin_sequel(&sequel, context);
  Fitted *fitted = marginal_search(context, branches, method, task, holding_of(method, task));
  end_sequel(&sequel);
  if (fitted)
    fitted->iterations += sequel.before;
  return fitted;
}

Fitted *fit_experiments(Context *context, Branches *branches, const Method *method,
                        const Task *task) {
  if (method->sample)
    return method->sample(context, branches, task);
  if (view_any(task->view, view_gates) &&
      gate_experiments(context, branches, method, task, search_experiments))
    return NULL;
  return search_experiments(context, branches, method, task);
}

static void warn_of_gap(Objective *o, const View *view, const double *theta,
                        const double *covariance) {
  double widest = TOLERATED_GAP;
  size_t moved = o->parameters;
  for (size_t j = 0; j < o->parameters; j++) {
    double gap = fabs(o->search->x[j] - theta[j]) / sqrt(covariance[j * o->parameters + j]);
    if (gap > widest && isfinite(gap)) {
      widest = gap;
      moved = j;
    }
  }
  if (moved == o->parameters)
    return;
  const Parameter *parameter = view_parameter(view, moved);
  context_warn(o->context,
               "estimating them jointly with the trajectory biases the parameters: the most likely "
               "%s is about %.3g, %.2g standard deviations away. To find it, set \"parameters\": "
               "\"marginal\" in \"method\"",
               parameter->name, parameter_from_state(parameter, o->search->x[moved]), widest);
}

/* Evaluates the marginal objective at the joint parameters θ, and looks how far its minimum is.
 * This only adds to a result, so a failure or a lack of memory is passed over. */
static void assess_joint(Context *context, const Method *method, const Task *task,
                         const double *theta, Outcome *outcome) {
  Mark mark = context_mark(context);
  View view = *task->view;
  view.conditional = true;
  view.model_error.factor = outcome->model_error_factor;
  Task held = task_less(task, &view, 0);
  const double *covariance = parameter_covariance(context, &view, outcome);
  Audience audience = context_mute(context);
  Objective *o = marginal_objective(context, NULL, method, &held, HOLD_MARGINAL);
  bool started = o && objective_start(o, theta);
  if (started && !outcome->has_score) {
    outcome->score = -o->terms->value;
    outcome->has_score = true;
  }
  bool compares =
      started && covariance && outcome->converged && compares_with_marginal(method, task);
  if (compares)
    trust_region_minimize(o->search, (GaussNewton){.least_gain = COMPARISON_GAIN,
                                                   .max_iterations = COMPARISON_ITERATIONS});
  context_unmute(context, audience);
  if (compares)
    warn_of_gap(o, &view, theta, covariance);
  if (context->status != STATUS_STOPPED)
    context_recover(context);
  context_release(context, mark);
}

typedef struct {
  const Output *output;
  const View *view;
  double *theta;
} Relay;

static Status keep_parameters(void *self, size_t node, const Estimate *estimate) {
  const Relay *r = self;
  vector_copy(r->view->estimated_count, estimate->mean + r->view->model->size, r->theta);
  return r->output->take(r->output->self, node, estimate);
}

Status fit_run(Context *context, const Method *method, const Task *task, const Output *output,
               Outcome *outcome) {
  View *view = context_copy(context, task->view, 1, sizeof *view);
  if (!view)
    return context->status;
  if (gates_beforehand(method, task, fit_is_marginal(method, task))) {
    if (gate_beforehand(context, method, task, search))
      return context->status;
    view->gated = true;
  }
  Task gated = task_less(task, view, 0);
  if (!assesses_joint(method, task))
    return search(context, method, &gated, output, outcome);
  Relay relay = {output, view, context_doubles(context, view->estimated_count, 1)};
  if (!context->status &&
      !search(context, method, &gated, &(Output){keep_parameters, &relay}, outcome))
    assess_joint(context, method, &gated, relay.theta, outcome);
  return context->status;
}
