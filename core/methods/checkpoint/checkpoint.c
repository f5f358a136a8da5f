#include "methods/checkpoint/checkpoint.h"

#include <math.h>

#include "base/report.h"
#include "diagnose/forecast.h"
#include "diagnose/innovations.h"
#include "methods/checkpoint/search.h"
#include "methods/unbounded.h"
#include "methods/variational/gating.h"

enum { ATTEMPT_ITERATIONS = 50, STAGE_ITERATIONS = 10, LARGEST_PROBED = 10000000 };

double checkpoint_bytes(const View *view) {
  Context probing = {0};
  Evaluator *e = view->size <= LARGEST_PROBED ? evaluator_new(&probing, view, 1) : NULL;
  ForcingLayout layout = e ? forcing_layout(&probing, e) : (ForcingLayout){0};
  if (!e || probing.status)
    layout = (ForcingLayout){.size = view_value_count(view), .by_weights = true};
  double bytes = checkpoint_search_bytes(view, &layout) + forecast_bytes(view, SPREAD_NONE, 0);
  context_close(&probing);
  return fmax(bytes, little_gating_bytes(view));
}

double checkpoint_reserve(const View *view) {
  return checkpointed_reserve(view);
}

static bool start_from_background(CheckpointSearch *search) {
  checkpointed_clear(search->trajectory);
  return checkpoint_evaluate(search);
}

/* Each stage adds a tenth to the window, up to an observation time. Beyond it the controls are 0.
 */
static bool start_from_growing_window(CheckpointSearch *search) {
  View *view = &search->view;
  size_t last = view->last_node, next = view->first_node;
  RecordRange range = view_records(view);
  bool finite = true;
  checkpointed_clear(search->trajectory);
  for (const Record *record = range.begin; finite && record < range.end; record++) {
    if (record->node < next || record->node == last)
      continue;
    view->last_node = record->node;
    next = record->node + 1 + (record->node - view->first_node) / 10;
    finite = checkpoint_evaluate(search);
    if (finite)
      checkpoint_minimize(search,
                          &(SearchBudget){.iterations = STAGE_ITERATIONS, .tolerance = 1e-4});
    finite = finite && !search->context->status;
  }
  view->last_node = last;
  return finite && checkpoint_evaluate(search);
}

static Ending go_on(CheckpointSearch *search, size_t most) {
  size_t left = search->plan.max_iterations - search->iterations;
  return checkpoint_minimize(
      search, &(SearchBudget){size_min(most, left), search->plan.tolerance, .logged = true});
}

/* There is no room to keep a first result while a second is tried, so if the second is worse the
 * first is found again. */
static Ending search_for_minimum(CheckpointSearch *search, const char **start) {
  Context *context = search->context;
  const View *view = &search->view;
  FirstGuess guess = search->plan.first_guess;
  bool alone = guess == GUESS_BACKGROUND || view->linear;
  SearchBudget quiet = {.iterations = ATTEMPT_ITERATIONS, .tolerance = search->plan.tolerance};
  double first = INFINITY;
  *start = "background";
  if ((alone || guess == GUESS_AUTO) && start_from_background(search)) {
    Ending ending = go_on(search, alone ? SIZE_MAX : ATTEMPT_ITERATIONS);
    first = cost_total(&search->cost);
    if (alone || context->status || search->iterations == search->plan.max_iterations)
      return ending;
    if (!cost_too_high(view, first) && !search->plan.tries_every_start)
      return ending.converged ? ending : go_on(search, SIZE_MAX);
  }
  bool grown = !alone && start_from_growing_window(search);
  if (grown && isfinite(first))
    checkpoint_minimize(search, &quiet);
  if (context->status)
    return (Ending){.reason = "stopped"};
  if (grown && cost_total(&search->cost) < first * (1 + 1e-6))
    *start = "growing_window";
  else if (start_from_background(search))
    checkpoint_minimize(search, &quiet);
  else
    explain_failed_run(context, search->trajectory->evaluator);
  return context_poll(context) ? (Ending){.reason = "stopped"} : go_on(search, SIZE_MAX);
}

static void find_parameter_errors(CheckpointSearch *search, Outcome *outcome) {
  size_t count = search->view.estimated_count;
  double *covariance = context_doubles(search->context, count, count);
  bool solved = true;
  for (size_t j = 0; j < count && !context_poll(search->context); j++)
    solved = checkpoint_parameter_row(search, j, covariance + j * count) && solved;
  if (!solved)
    context_warn(search->context, "the parameters' standard deviations are unreliable: the solves "
                                  "that find them did not converge");
  outcome->parameter_covariance = covariance;
}

static void hand_out(Checkpointed *t, const Output *output, size_t node, const double *z) {
  if (!require_within_bounds(t->context, t->view, node, z))
    output->take(output->self, node, &(Estimate){.mean = z});
}

static Status deliver(Checkpointed *t, const Output *output) {
  const View *view = t->view;
  hand_out(t, output, view->first_node, t->checkpoints);
  for (size_t segment = 0; segment < segment_count(t) && !t->context->status; segment++) {
    Span span = checkpointed_rebuild(t, segment);
    for (size_t k = span.first + 1; k <= span.last && !context_poll(t->context); k++)
      hand_out(t, output, view->first_node + k, span.states + (k - span.first) * view->size);
  }
  return t->context->status;
}

Status checkpoint_run(Context *context, const View *view, const Plan *plan, const Output *output,
                      Outcome *outcome) {
  gate_in_little_memory(context, view);
  CheckpointSearch *search = checkpoint_search_new(context, view, plan);
  if (!search)
    return context->status;
  size_t planned_length = search->trajectory->length;
  const char *start;
  Ending ending = search_for_minimum(search, &start);
  if (context_poll(context))
    return context->status;
  outcome->converged = ending.converged;
  outcome->stop_reason = ending.reason;
  outcome->iterations = search->iterations;
  outcome->has_cost = true;
  outcome->cost = search->cost;
  plan_report(context, plan, start, search->inner_iterations);
  report_number(context, "diagnostics/segments", (double)segment_count(search->trajectory));
  if (search->trajectory->length < planned_length)
    context_warn(context,
                 "the model is too nonlinear for segments of %zu steps, so they were cut to %zu, "
                 "which takes more memory than the estimate of solver_bytes",
                 planned_length, search->trajectory->length);
  if (search->over_memory_budget && !ending.converged)
    context_warn(context,
                 "segments shorter than %zu steps were needed, and would take too much memory; use "
                 "\"memory\": \"full\", or \"cycle\" with shorter windows",
                 search->trajectory->length);
  find_parameter_errors(search, outcome);
  return context->status ? context->status : deliver(search->trajectory, output);
}
