#include "diagnose/recorder.h"

#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "diagnose/innovations.h"
#include "diagnose/integration.h"
#include "diagnose/quadrature.h"
#include "diagnose/rows.h"
#include "diagnose/twin.h"

/* The background's rows are for plotting, and left out of a result with more numbers than this. */
enum { MOST_BACKGROUND_NUMBERS = 1000000 };

struct Recorder {
  Context *context;
  const View *view;
  Evaluator *evaluator;
  Innovations *innovations;
  RowWriter *rows;
  Truth *truth;
  IntegrationCheck *integration;
  size_t next_node;
  double *last, *free_run, *spare, *departures;
  bool free_run_lost, lists_background;
  double error_sum, error_count, longest_piece;
  double unmasked; /* components of the stated model */
};

double recorder_bytes(const View *view) {
  return sizeof(Recorder) + evaluator_bytes(view, 1) + innovations_bytes(view) +
         row_writer_bytes(view) + 8 * (3.0 * view->size + (double)view->timeline->most_per_node) +
         (view->problem->twin.present ? truth_bytes(view) : 0) + integration_check_bytes(view);
}

Recorder *recorder_new(Context *context, const View *view) {
  size_t values = view->timeline->most_per_node;
  Recorder made = {
      .context = context,
      .view = view,
      .evaluator = evaluator_new(context, view, 1),
      .innovations = innovations_new(context, view),
      .rows = row_writer_new(context, view, "analysis"),
      .truth = view->problem->twin.present ? truth_new(context, view) : NULL,
      .integration = view->model->refined ? integration_check_new(context, view) : NULL,
      .last = context_doubles(context, view->size, 1),
      .free_run = context_copy(context, view->prior.mean, view->size, sizeof(double)),
      .spare = context_doubles(context, view->size, 1),
      .departures = context_doubles(context, values, 1),
      .lists_background = size_mul(view_kept_count(view), view->size) <= MOST_BACKGROUND_NUMBERS};
  const Model *stated = view->problem->stated;
  for (size_t i = 0; made.truth && i < stated->variable_count; i++)
    made.unmasked += (double)grid_unmasked_count(&stated->variables[i].grid);
  return context_copy(context, &made, 1, sizeof made);
}

static const double *free_run_at(Recorder *recorder, size_t node) {
  if (node > 0 && !recorder->free_run_lost) {
    double *next = recorder->spare;
    advance(recorder->evaluator, node - 1, 1, recorder->free_run, next);
    recorder->spare = recorder->free_run;
    recorder->free_run = next;
    recorder->free_run_lost = !vector_finite(recorder->view->size, next);
  }
  return recorder->free_run_lost ? NULL : recorder->free_run;
}

static void write_rows(Recorder *recorder, size_t node, const Estimate *estimate,
                       const double *background) {
  Context *context = recorder->context;
  size_t size = recorder->view->problem->stated->size;
  row_writer_add(recorder->rows, node, estimate);
  if (background && recorder->lists_background)
    report_row(context, "analysis/background", background, size);
  if (recorder->truth)
    report_row(context, "twin/truth", recorder->truth->state, size);
}

static void compare_with_truth(Recorder *recorder, size_t node, const double *mean) {
  const View *view = recorder->view;
  Node at = view_node(view, node);
  size_t burn_in = view->problem->twin.burn_in, size = view->problem->stated->size;
  if (burn_in && (at.step < burn_in || (at.step == burn_in && at.on_step)))
    return;
  vector_combine(size, 1, mean, -1, recorder->truth->state, recorder->spare);
  recorder->error_sum += vector_norm(size, recorder->spare) / sqrt(recorder->unmasked);
  recorder->error_count++;
}

static Status take(void *self, size_t node, const Estimate *estimate) {
  Recorder *recorder = self;
  Context *context = recorder->context;
  const View *view = recorder->view;
  Evaluator *e = recorder->evaluator;
  if (node != recorder->next_node++)
    return context_fail(context, STATUS_FAILED, "the method gave its estimates out of order");
  if (context_poll(context) ||
      (recorder->truth && node > 0 && truth_advance(context, recorder->truth)))
    return context->status;
  const double *background =
      estimate->background ? estimate->background : free_run_at(recorder, node);
  if (view_keeps(view, node))
    write_rows(recorder, node, estimate, background);

  if (innovations_add(context, recorder->innovations, node, estimate, background))
    return context->status;
  if (recorder->truth && observations_at(e, node).count)
    compare_with_truth(recorder, node, estimate->mean);
  if (recorder->integration) {
    departure(e, node, 1, estimate->mean, recorder->departures);
    integration_check_add(recorder->integration, e, node, estimate->mean, recorder->departures);
  }
  if (view->timeline->noise_scales)
    check_noise_quadrature(context, e, node, estimate->mean, &recorder->longest_piece);
  if (node == view->last_node)
    vector_copy(view->size, estimate->mean, recorder->last);
  return context->status;
}

Output recorder_output(Recorder *recorder) {
  return (Output){.take = take, .self = recorder};
}

const double *recorder_finish(Recorder *recorder) {
  Context *context = recorder->context;
  if (recorder->next_node != recorder->view->last_node + 1)
    context_fail(context, STATUS_FAILED, "the method stopped before the end of the window");
  innovations_report(context, recorder->innovations);
  if (recorder->integration)
    integration_check_report(context, recorder->integration);
  if (recorder->error_count > 0)
    report_number(context, "twin/rmse", recorder->error_sum / recorder->error_count);
  else if (recorder->truth)
    context_warn(context, "/twin/burn_in: no observation follows it, so there is no twin.rmse");
  return context->status ? NULL : recorder->last;
}
