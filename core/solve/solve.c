/* Everything around a method: what it must be able to honour, and the result that it leads to. */
#include <math.h>

#include "base/report.h"
#include "diagnose/forecast.h"
#include "diagnose/grids.h"
#include "diagnose/innovations.h"
#include "diagnose/parameters.h"
#include "diagnose/recorder.h"
#include "diagnose/rows.h"
#include "diagnose/twin.h"
#include "methods/cycle/cycle.h"
#include "methods/fit/fit.h"
#include "methods/fit/profile.h"
#include "posterior/arguments.h"
#include "posterior/free_scales.h"
#include "posterior/rounding.h"
#include "posterior/unknowns.h"
#include "solve/impact.h"
#include "solve/parts.h"

static void require(Context *context, const Method *method, MethodTraits trait, const char *place,
                    const char *what) {
  if (!(method->traits & trait))
    context_reject(context, place, "the method %s does not take %s", method->name, what);
}

void check_traits(Context *context, const Method *method, const View *view) {
  if (view->prior.free_count) {
    size_t last = view->estimated[view->estimated_count - 1];
    require(context, method, TAKES_FREE_PARAMETERS,
            report_path("/model/parameters/%s", view->model->parameters[last].name).text,
            "a parameter with no prior; give it \"std\" or \"log_std\"");
  }
  if (view->lower)
    require(context, method, TAKES_BOUNDS, "/model", "\"min\" or \"max\"");
  if (view->problem->cycle.steps)
    require(context, method, TAKES_CYCLE, "/cycle", "\"cycle\"");
  if (view->model->lacks_derivatives)
    require(
        context, method, TAKES_NO_DERIVATIVES, "/method",
        "a model of this size with no tangent and adjoint; lm_enks and the ensemble filters do");
  if (view->problem->output_members)
    require(context, method, GIVES_MEMBERS, "/output/members", "\"members\": it has no ensemble");
  if (view->problem->background.inflation)
    require(context, method, TAKES_ADAPTIVE_INFLATION, "/background/inflation", "\"inflation\"");
  if (view->model_error.estimate)
    require(context, method, TAKES_NOISE_ESTIMATION, "/model_error/estimate", "\"estimate\"");
  for (size_t i = 0; i < view->stream_count; i++) {
    const Stream *stream = view->streams[i].stated;
    if (stream->passive && stream->observed.predicted_members)
      context_reject(context, report_path("/observations/%zu/passive", i).text,
                     "\"predicted\" values follow the analysis only by taking part in it: give "
                     "them a large \"std\"");
    if (stream->passive)
      continue;
    if (stream->observed.predicted_members)
      require(context, method, TAKES_PREDICTED, report_path("/observations/%zu/predicted", i).text,
              "\"predicted\"; the ensemble filters do");
    if (stream->huber != 0)
      require(context, method, TAKES_HUBER, report_path("/observations/%zu/huber", i).text,
              "\"huber\"");
    if (stream_is_general(&view->streams[i]))
      require(context, method, TAKES_DISTRIBUTIONS,
              report_path("/observations/%zu/%s", i, stream->censoring ? "values" : "distribution")
                  .text,
              stream->censoring ? "censored values" : "a distribution other than normal");
    if (stream->std.reads_state || view_estimates_one_of(view, stream->std.reads))
      require(context, method, TAKES_DISTRIBUTIONS, report_path("/observations/%zu/std", i).text,
              "an error that depends on the state or an estimated parameter");
    if (stream->reject_beyond != 0)
      require(context, method, TAKES_GATING, report_path("/observations/%zu/reject_beyond", i).text,
              "\"reject_beyond\"");
    if (stream->estimate)
      require(context, method, TAKES_NOISE_ESTIMATION,
              report_path("/observations/%zu/estimate", i).text, "\"estimate\"");
  }
}

/* The task less what the recorder takes of its budget. */
static Task share_of_method(const Task *task) {
  return task_less(task, task->view, recorder_bytes(task->view));
}

Status solve_check(Context *context, const Method *method, const Task *task, double *bytes) {
  if (!task->view->problem->entry.name &&
      (profile_check(context, method, task) || impact_check(context, task->view)))
    return context->status;
  if (task->view->experiments)
    return experiments_check(context, method, task, bytes);
  Task share = share_of_method(task);
  check_traits(context, method, task->view);
  fit_check_errors(context, method, task);
  bool cycles = task->view->problem->cycle.steps;
  if (!context->status && cycles)
    cycle_check(context, method, &share);
  else if (!context->status)
    fit_check(context, method, &share);
  if (!context->status)
    *bytes = recorder_bytes(task->view) +
             (cycles ? cycle_bytes(method, &share)
                     : fit_bytes(method, &share) + profile_bytes(method, &share));
  return context->status;
}

double solve_reserve(const Method *method, const Task *task) {
  if (task->view->experiments)
    return experiments_reserve(method, task);
  Task share = share_of_method(task);
  return task->view->problem->cycle.steps ? 0 : fit_reserve(method, &share);
}

static void report_ending(Context *context, const Outcome *outcome) {
  report_flag(context, "converged", outcome->converged);
  report_text(context, "stop_reason", outcome->stop_reason ? outcome->stop_reason : "complete");
  report_number(context, "iterations", (double)outcome->iterations);
}

/* The cost that is reported has ln σ wherever σ is an expression, and no other normaliser. */
static void settle_cost(const View *view, Cost *cost) {
  double change = arguments_log_stds(view) - cost->normalisers;
  cost->observations += change;
  cost->excess += change;
  cost->normalisers += change;
}

static void report_cost(Context *context, const Outcome *outcome) {
  if (!outcome->has_cost)
    return;
  report_number(context, "cost/total", cost_total(&outcome->cost));
  report_number(context, "cost/background", outcome->cost.background);
  report_number(context, "cost/model_error", outcome->cost.model_error);
  report_number(context, "cost/observations", outcome->cost.observations);
}

void report_outcome(Context *context, const View *view, const Outcome *outcome) {
  report_ending(context, outcome);
  if (!outcome->converged)
    context_warn(context,
                 "the method did not converge (%s after %zu iterations): this is not the "
                 "best estimate",
                 outcome->stop_reason, outcome->iterations);
  report_cost(context, outcome);
  if (outcome->innovation_cost > 0)
    report_consistency(context, view, outcome->innovation_cost);
  else if (outcome->has_cost)
    report_consistency(context, view, cost_squares(&outcome->cost));
  if (outcome->has_log_likelihood)
    report_number(context, "log_likelihood", outcome->log_likelihood);
  static const char *const kinds[] = {NULL, "exact", "estimated", "ensemble"};
  if (outcome->spread.kind != SPREAD_NONE && view->output_std != STD_UNWANTED)
    report_text(context, "diagnostics/std",
                outcome->spread.draws ? "draws" : kinds[outcome->spread.kind]);
}

static void report_noise(Context *context, const View *view) {
  if (!view_estimates_noise(view))
    return;
  if (view->model_error.count)
    report_number(context, "noise/model_error", view->model_error.factor);
  for (size_t i = 0; i < view->stream_count; i++)
    report_list(context, "noise/observations", &view->streams[i].factor, 1);
}

static size_t count_factors(Context *context, const View *view) {
  bool *counted = NEW(context, bool, view_distinct_streams(view));
  size_t count = view->model_error.estimate;
  for (size_t i = 0; counted && i < view_experiment_count(view); i++) {
    const Problem *own = view_experiments(view)[i].problem;
    for (size_t s = 0; s < own->stream_count; s++)
      if (own->streams[s].estimate && !counted[own->entry.first_stream + s])
        count += counted[own->entry.first_stream + s] = true;
  }
  context_free(context, counted);
  return count;
}

void report_scores(Context *context, const View *view, const Outcome *outcome) {
  bool holds = view->estimated_count || view->experiments;
  if (holds ? !outcome->has_score : !outcome->has_log_likelihood)
    return;
  double score = holds ? outcome->score : outcome->log_likelihood;
  report_number(context, "scores/log_likelihood", score);
  if (!view->problem->entry.name)
    report_number(context, "scores/aic",
                  2 * ((double)(view->estimated_count + count_factors(context, view)) - score));
}

static void report_handover(Context *context, const View *view, const double *last,
                            const Outcome *outcome) {
  const Spread *spread = &outcome->spread;
  report_number(context, "handover/time", window_time(&view->window, view->window.steps));
  report_list(context, "handover/mean", last, view->size);
  for (size_t i = 0, named = 0; i < view->estimated_count;
       i += parameter_size(view_parameter(view, i))) {
    const Parameter *parameter = view_parameter(view, i);
    report_text(context, report_path("handover/parameters/%zu", named++).text, parameter->name);
    if (parameter->field)
      report_number(context, report_path("handover/sizes/%s", parameter->name).text,
                    (double)parameter_size(parameter));
  }
  for (size_t i = 0; spread->kind == SPREAD_ROOT && i < view->size && !context_poll(context); i++)
    report_row(context, "handover/root", spread->matrix + i * spread->columns, spread->columns);
  double random[RANDOM_NUMBERS];
  random_save(&outcome->random, random);
  if (spread->kind == SPREAD_MEMBERS)
    report_list(context, "handover/random", random, RANDOM_NUMBERS);
}

static void report_members(Context *context, const View *view, const Spread *spread) {
  if (spread->kind != SPREAD_MEMBERS)
    return;
  double *member = context_doubles(context, view->size, 1);
  for (size_t j = 0; member && j < spread->columns && !context_poll(context); j++) {
    for (size_t i = 0; i < view->size; i++)
      member[i] = spread->matrix[i * spread->columns + j];
    if (!view->problem->entry.name)
      report_row(context, "handover/members", member, view->size);
    if (view->problem->output_members)
      report_row(context, "members", member, view->problem->stated->size);
  }
  context_free(context, member);
}

static void run_and_report(Context *context, const Method *method, const Task *task, Fitted *shared,
                           Outcome *outcome) {
  const View *view = task->view;
  bool is_experiment = view->problem->entry.name;
  if (view->problem->twin.present && twin_simulate(context, view))
    return;
  warn_if_variances_underflow(context, view);
  View scaled = *view;
  Task share = share_of_method(task);
  if (view_scale_free_parameters(
          context, &scaled, shared || fit_runs_forward(method, &share) ? SCALE_ZERO : SCALE_ALL))
    return;
  share.view = view = &scaled;
  Recorder *recorder = recorder_new(context, view);
  if (!recorder)
    return;
  Output output = recorder_output(recorder);
  if (shared)
    shared->deliver(shared, view->problem->entry.index, &output, outcome);
  else if (view->problem->cycle.steps)
    cycle_run(context, method, &share, &output, outcome);
  else
    fit_run(context, method, &share, &output, outcome);
  const double *last = context_poll(context) ? NULL : recorder_finish(recorder);
  if (!last)
    return;
  View fitted = *view;
  if (view->model_error.estimate)
    fitted.model_error.factor = shared ? shared->model_error_factor : outcome->model_error_factor;
  settle_cost(view, &outcome->cost);
  if (shared)
    report_cost(context, outcome);
  else
    report_outcome(context, &fitted, outcome);
  report_noise(context, &fitted);
  if (!is_experiment)
    report_text(context, "diagnostics/parameters", fit_treatment(method, task));
  report_scores(context, view, outcome);
  report_parameters(context, &fitted, last, outcome);
  if (outcome->forecast_error)
    fitted.model_error = *outcome->forecast_error;
  report_forecast(context, &fitted, last, &outcome->spread);
  if (!context_poll(context) && !is_experiment)
    report_handover(context, view, last, outcome);
  report_members(context, view, &outcome->spread);
  if (is_experiment)
    return;
  share.view = &fitted;
  report_impact(context, method, &share);
  profile_parameters(context, method, &share, last + view->model->size, outcome);
}

void solve_one(Context *context, const Method *method, const Task *task, Fitted *shared,
               Outcome *outcome) {
  const Report *report = context->report;
  context->report = report_through_masks(context, task->view->problem->stated);
  run_and_report(context, method, task, shared, outcome);
  context->report = report;
}

Status solve(Context *context, const Method *method, const Task *task, bool *converged) {
  double start = clock_seconds();
  Mark mark = context_mark(context);
  size_t held = context->peak_bytes = context->bytes;
  Outcome outcome = {0};
  /* Keys keep the order of their first report, and the short ones should come first. */
  report_text(context, "method", method->name);
  report_ending(context, &outcome);
  report_layout(context, view_experiments(task->view));
  if (task->view->experiments)
    experiments_solve(context, method, task, &outcome);
  else
    solve_one(context, method, task, NULL, &outcome);
  context_release(context, mark);
  report_number(context, "resources/seconds", clock_seconds() - start);
  report_number(context, "resources/solver_bytes", (double)(context->peak_bytes - held));
  *converged = outcome.converged;
  return context->status;
}
