#include "methods/checkpoint/checkpoint.h"

#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "diagnose/forecast.h"
#include "methods/checkpoint/search.h"
#include "methods/unbounded.h"
#include "posterior/consistency.h"

/* Iterations and tolerance of one stage of a growing window. */
enum { STAGE_ITERATIONS = 10 };
#define STAGE_TOLERANCE 1e-4
/* A larger state is not worth allocating for an estimate. */
enum { LARGEST_PROBED = 10000000 };

double checkpoint_bytes(const View *view) {
  Context probing = {0};
  Evaluator *e = view->size <= LARGEST_PROBED ? evaluator_new(&probing, view, 1) : NULL;
  ForcingLayout layout = e ? forcing_layout(&probing, e) : (ForcingLayout){0};
  if (!e || probing.status)
    layout = (ForcingLayout){.size = view_value_count(view), .by_weights = true};
  double bytes = checkpoint_search_bytes(view, &layout) + forecast_bytes(view, SPREAD_NONE, 0);
  context_close(&probing);
  return bytes;
}

double checkpoint_reserve(const View *view) {
  return checkpointed_reserve(view);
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
      checkpoint_minimize(
          search, &(SearchBudget){.iterations = STAGE_ITERATIONS, .tolerance = STAGE_TOLERANCE});
    finite = finite && !search->context->status;
  }
  view->last_node = last;
  return finite && checkpoint_evaluate(search);
}

static bool begin(void *self, StartKind kind, size_t draw) {
  CheckpointSearch *search = self;
  Checkpointed *t = search->trajectory;
  const View *view = &search->view;
  if (kind == START_GROWING_WINDOW)
    return start_from_growing_window(search);
  checkpointed_clear(t);
  if (kind == START_SCATTERED) {
    vector_copy(view->size, view->prior.mean, t->costate);
    scatter_parameters(view, search->plan.starts, draw, view->estimated_count,
                       t->costate + view->model->size);
    vector_add(view->size, -1, view->prior.mean, t->costate);
    prior_whiten(t->evaluator, t->costate, t->current.start);
  }
  return checkpoint_evaluate(search);
}

static Ending minimize(void *self, const SearchBudget *budget) {
  return checkpoint_minimize(self, budget);
}

static double cost(void *self, Ending ending) {
  (void)ending;
  return cost_total(&((CheckpointSearch *)self)->cost);
}

static bool fits(void *self, double value) {
  const CheckpointSearch *search = self;
  return !cost_too_high(&search->view, value - search->cost.excess);
}

/* No filter is affordable, so a growing window stands in for one. */
static StartOutcome search_for_minimum(CheckpointSearch *search) {
  const View *view = &search->view;
  FirstGuess guess = view->linear ? GUESS_BACKGROUND : search->plan.first_guess;
  StartPlan plan = plan_starts(&search->plan, view, &search->iterations);
  if (guess != GUESS_FILTER)
    plan.kinds[plan.kind_count++] = START_BACKGROUND;
  if (guess != GUESS_BACKGROUND)
    plan.kinds[plan.kind_count++] = START_GROWING_WINDOW;
  start_plan_follow(&plan, search->plan.starts);
  LocalSearch local = {search, begin, minimize, cost, fits, NULL, NULL};
  StartOutcome start = search_from_starts(search->context, &plan, &local, view->estimated_count);
  if (!start.found && !search->context->status)
    explain_failed_run(search->context, search->trajectory->evaluator);
  return start;
}

static void find_parameter_errors(CheckpointSearch *search, Outcome *outcome) {
  size_t count = search->view.estimated_count - search->view.field_points;
  double *covariance = context_doubles(search->context, count, count);
  bool solved = true;
  if (count && view_has_general_errors(&search->view)) {
    search->trajectory->weighing = WEIGH_FOR_ERRORS;
    checkpoint_evaluate(search);
  }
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
  CheckpointSearch *search = checkpoint_search_new(context, view, plan);
  if (!search)
    return context->status;
  size_t planned_length = search->trajectory->length;
  StartOutcome start = search_for_minimum(search);
  Ending ending = start.ending;
  if (context_poll(context))
    return context->status;
  outcome->converged = ending.converged;
  outcome->stop_reason = explain_ending(context, view, ending);
  outcome->iterations = search->iterations;
  outcome->has_cost = true;
  outcome->cost = search->cost;
  plan_report(context, plan, start.kind, search->inner_iterations);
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
