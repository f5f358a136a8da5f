/* A job with experiments: one search for what they share, if they share anything, and then each
 * one's own result. */
#include "problem/experiments.h"

#include <math.h>

#include "base/branches.h"
#include "base/vector.h"
#include "diagnose/parameters.h"
#include "diagnose/recorder.h"
#include "methods/fit/fit.h"
#include "methods/fit/profile.h"
#include "solve/parts.h"
#include "solve/relay.h"

/* Experiments that run side by side keep their results until their turn comes: so many at most, and
 * within so many bytes. */
enum { MOST_SIDE_BY_SIDE = 64 };
#define MOST_KEPT_BYTES 64e6

static double fixed_bytes(const View *view) {
  return branches_bytes(view->experiment_count) + (double)view->experiment_count * sizeof(Outcome);
}

static Task task_of(const Task *task, size_t experiment) {
  return task_less(task, &task->view->experiments[experiment], fixed_bytes(task->view));
}

static double most_recorder_bytes(const View *view) {
  double most = 0;
  for (size_t i = 0; i < view->experiment_count; i++)
    most = fmax(most, recorder_bytes(&view->experiments[i]));
  return most;
}

static Task shared_task(const Task *task) {
  return task_less(task, task->view, fixed_bytes(task->view) + most_recorder_bytes(task->view));
}

static double kept_bytes(const View *view) {
  enum { SCALARS = 100, COLUMNS_A_VALUE = 8 };
  const Problem *problem = view->problem;
  double tables = (4 + (double)problem->quantile_count) * (1 + (double)problem->derived.count);
  double rows = (double)(view_kept_count(view) + view->window.forecast_steps) * tables;
  return relay_bytes(SCALARS + rows,
                     rows * (double)view->size + COLUMNS_A_VALUE * (double)view_value_count(view));
}

/* The bytes that stay through the run, and the most that one experiment takes in its turn. */
typedef struct {
  double lasting, passing;
} Needs;

static Needs find_needs(Context *context, const Method *method, const Task *task) {
  const View *view = task->view;
  bool shares = fit_shares(method, task);
  Needs needs = {fixed_bytes(view), shares ? most_recorder_bytes(view) : 0};
  for (size_t i = 0; i < view->experiment_count && !context_poll(context); i++) {
    Task own = task_of(task, i);
    double bytes = 0;
    if (shares)
      check_traits(context, method, own.view);
    else
      solve_check(context, method, &own, &bytes);
    needs.passing = fmax(needs.passing, bytes);
    experiment_blame(context, own.view->problem);
  }
  Task shared = shared_task(task);
  if (shares && !context->status && !fit_check_errors(context, method, &shared) &&
      !fit_check(context, method, &shared))
    needs.lasting += fit_bytes(method, &shared);
  return needs;
}

Status experiments_check(Context *context, const Method *method, const Task *task, double *bytes) {
  Needs needs = find_needs(context, method, task);
  *bytes = needs.lasting + needs.passing;
  return context->status;
}

/* How many experiments to take at a time, and what that takes besides. */
typedef struct {
  size_t count;
  double bytes;
} Batch;

static Batch plan_batch(const Method *method, const Task *task) {
  const View *view = task->view;
  size_t threads = size_min(task->threads, view->experiment_count);
  if (threads < 2)
    return (Batch){1, 0};
  Context scratch = {0};
  Needs needs = find_needs(&scratch, method, task);
  context_close(&scratch);
  double kept = 0;
  for (size_t i = 0; i < view->experiment_count; i++)
    kept = fmax(kept, kept_bytes(&view->experiments[i]));
  double spare = (double)task->budget - needs.lasting - (double)threads * needs.passing;
  double count = fmin(floor(fmin(spare, MOST_KEPT_BYTES) / kept), MOST_SIDE_BY_SIDE);
  return count >= 2 ? (Batch){(size_t)count, count * kept + (double)(threads - 1) * needs.passing}
                    : (Batch){1, 0};
}

double experiments_reserve(const Method *method, const Task *task) {
  Task shared = shared_task(task);
  bool shares = fit_shares(method, task);
  double most = shares ? fit_reserve(method, &shared) : 0;
  for (size_t i = 0; !shares && i < task->view->experiment_count; i++) {
    Task own = task_of(task, i);
    most = fmax(most, solve_reserve(method, &own));
  }
  return most + plan_batch(method, task).bytes;
}

typedef struct {
  const Method *method;
  const Task *task;
  Fitted *fitted; /* NULL if nothing is shared */
  Outcome *outcomes;
  Relay *relays; /* of the batch that begins at `first` */
  size_t first;
} Turns;

static void take_turn(void *self, size_t index, Context *context) {
  const Turns *t = self;
  Task own = task_of(t->task, index);
  const Problem *problem = own.view->problem;
  Mark mark = context_mark(context);
  context->report = &t->relays[index - t->first].report;
  context->calendar = problem->entry.calendar;
  report_text(context, "name", problem->entry.name);
  solve_one(context, t->method, &own, t->fitted, &t->outcomes[index]);
  experiment_blame(context, problem);
  context->report = NULL;
  context_release(context, mark);
}

static void log_turn(const Context *context, size_t index, const Outcome *outcome) {
  context_progress(context,
                   &(Progress){.iteration = index + 1,
                               .cost = outcome->has_cost ? cost_total(&outcome->cost) : NAN,
                               .gradient_norm = NAN,
                               .extra = {{"experiment", (double)index + 1}}});
}

static void take_turns(Context *context, Branches *branches, Turns *t) {
  const View *view = t->task->view;
  size_t batch = plan_batch(t->method, t->task).count, warned = 0;
  t->relays = NEW(context, Relay, batch);
  for (size_t end; t->first < view->experiment_count && !context->status; t->first = end) {
    end = size_min(t->first + batch, view->experiment_count);
    for (size_t i = t->first; i < end; i++)
      relay_open(&t->relays[i - t->first], context, &view->experiments[i].problem->entry, &warned,
                 batch > 1);
    branches_run(branches, t->first, end, take_turn, t);
    for (size_t i = t->first; i < end; i++) {
      relay_close(&t->relays[i - t->first]);
      if (!t->fitted && !context->status)
        log_turn(context, i, &t->outcomes[i]);
    }
  }
  if (warned > MOST_WARNED_EXPERIMENTS)
    context_warn(context, "%zu more experiments have warnings, which their own entries list",
                 warned - MOST_WARNED_EXPERIMENTS);
}

static void add_outcome(Outcome *sum, const View *view, const Outcome *own) {
  if (!own->converged && sum->converged) {
    sum->converged = false;
    sum->stop_reason = own->stop_reason;
  }
  sum->iterations += own->iterations;
  sum->has_cost = sum->has_cost && own->has_cost;
  cost_add(&sum->cost, &own->cost);
  sum->innovation_cost += own->innovation_cost;
  sum->has_log_likelihood = sum->has_log_likelihood && own->has_log_likelihood;
  sum->log_likelihood += own->log_likelihood;
  bool has_own_score = view->estimated_count || own->has_score;
  sum->has_score = sum->has_score && (has_own_score ? own->has_score : own->has_log_likelihood);
  sum->score += has_own_score ? own->score : own->log_likelihood;
}

/* The factors of the job's own streams. Each experiment lists those of its streams. */
static void report_shared_noise(Context *context, const View *view, const Fitted *fitted) {
  if (!view_any(view, view_estimates_noise))
    return;
  if (view->model_error.count)
    report_number(context, "noise/model_error", fitted->model_error_factor);
  double *factors = context_doubles(context, view_distinct_streams(view), 1);
  size_t count = 0;
  for (const View *own = view->experiments;
       factors && own < view->experiments + view->experiment_count; own++)
    for (size_t s = 0; !(own->problem->entry.states & ENTRY_OBSERVATIONS) && s < own->stream_count;
         s++) {
      count = own->stream_count;
      factors[s] =
          factors[s] == 0 || own->streams[s].stated->estimate ? own->streams[s].factor : factors[s];
    }
  if (count)
    report_list(context, "noise/observations", factors, count);
}

static void report_shared(Context *context, const View *view, const Fitted *fitted) {
  report_shared_noise(context, view, fitted);
  double *last = context_copy(context, view->prior.mean, view->size, sizeof *last);
  if (!last || !view->estimated_count)
    return;
  vector_copy(view->estimated_count, fitted->theta, last + view->model->size);
  report_parameters(
      context, view, last,
      &(Outcome){.parameter_covariance = fitted->covariance, .spread = fitted->draws});
}

void experiments_solve(Context *context, const Method *method, const Task *task, Outcome *outcome) {
  const View *view = task->view;
  Branches *branches = branches_new(context, view->experiment_count);
  Turns turns = {method, task, .outcomes = NEW(context, Outcome, view->experiment_count)};
  Task shared = shared_task(task);
  if (context->status || (fit_shares(method, task) &&
                          !(turns.fitted = fit_experiments(context, branches, method, &shared)))) {
    context_fail(context, STATUS_FAILED, "the cost of the first guess is not finite");
    return;
  }
  report_text(context, "diagnostics/parameters", fit_treatment(method, task));
  if (turns.fitted)
    report_shared(context, view, turns.fitted);
  take_turns(context, branches, &turns);
  if (context_poll(context))
    return;
  *outcome =
      (Outcome){.converged = true, .has_cost = true, .has_log_likelihood = true, .has_score = true};
  for (size_t i = 0; i < view->experiment_count; i++)
    add_outcome(outcome, &view->experiments[i], &turns.outcomes[i]);
  if (turns.fitted)
    fitted_complete(turns.fitted, outcome);
  report_outcome(context, view, outcome);
  report_scores(context, view, outcome);
  if (turns.fitted)
    profile_parameters(context, method, &shared, turns.fitted->theta, outcome);
}
