#include "sweep/extended.h"

#include <math.h>

#include "base/vector.h"
#include "posterior/arguments.h"
#include "posterior/gate.h"

double extended_bytes(const View *view) {
  return sizeof(Extended) + 8 * (2.0 * (double)view->size + (double)view->timeline->most_per_node) +
         (view_has_general_errors(view) ? iterated_bytes(view)
          : view_reweights(view)        ? robust_bytes(view)
                                        : 0);
}

Extended *extended_new(Context *context, Filter *filter) {
  if (!filter)
    return NULL;
  size_t values = filter->view->timeline->most_per_node;
  Extended made = {.filter = filter,
                   .inflation = 1,
                   .forecast = context_doubles(context, filter->size, 1),
                   .mean = context_doubles(context, filter->size, 1),
                   .spare = context_doubles(context, values, 1)};
  if (view_has_general_errors(filter->view))
    made.iterated = iterated_new(context, filter);
  else if (view_reweights(filter->view))
    made.robust = robust_new(context, filter);
  return context_copy(context, &made, 1, sizeof made);
}

static void gate(Extended *x, size_t node, Update room) {
  Filter *filter = x->filter;
  arguments_note(filter->evaluator, node, x->forecast);
  departure(filter->evaluator, node, 1, x->forecast, room.residuals);
  departure_tangent(filter->evaluator, node, x->forecast, filter->stride, filter->root, room.rows);
  matrix_row_norms(room.count, filter->stride, room.rows, x->spare);
  observations_gate(filter->evaluator, node, room.residuals, x->spare);
}

static Status observe(Context *context, Extended *x, size_t node, size_t count) {
  Filter *filter = x->filter;
  if (x->gates)
    gate(x, node, filter_room(filter, count));
  if (x->iterated)
    return iterated_update(x->iterated, node, x->forecast);
  Update update = filter_observe(filter, node, x->forecast);
  misfit(filter->evaluator, node, 1, x->forecast, update.residuals);
  if (misfit_check(context, filter->evaluator, node, 1, update.residuals))
    return context->status;
  if (x->robust)
    filter->innovation_cost += robust_weigh(x->robust, node, update);
  filter_update(filter, update);
  return STATUS_OK;
}

Status extended_step(Context *context, Extended *x, size_t node) {
  Filter *filter = x->filter;
  const View *view = filter->view;
  if (node == view->first_node) {
    filter_begin(filter, x->scales);
    vector_copy(filter->size, view->prior.mean, x->forecast);
  } else {
    advance(filter->evaluator, node - 1, 1, x->mean, x->forecast);
    if (advance_check(context, filter->evaluator, node - 1, 1, x->forecast))
      return context->status;
    bool analysed = x->inflation != 1 && observations_at(filter->evaluator, node - 1).count;
    filter_predict(filter, node - 1, x->mean, analysed ? x->inflation : 1, 1);
    vector_zero(filter->size, filter->shift);
  }
  view_clamp(view, 1, x->forecast);
  if (bands_at(x->forecast_bands, node).fitted)
    bands_of_root(x->forecast_bands, node, x->forecast, filter_root(filter));
  size_t count = observations_at(filter->evaluator, node).count;
  if (count && observe(context, x, node, count))
    return context->status;
  filter_mark(filter);
  vector_combine(filter->size, 1, x->forecast, 1, filter->shift, x->mean);
  if (!vector_finite(filter->size, x->mean) && !context_poll(context))
    return context_fail(context, STATUS_FAILED,
                        "the filter's estimate is not finite at step %zu: its covariance "
                        "overflowed, or a derivative is infinite there",
                        view_node(view, node).step);
  view_clamp(view, 1, x->mean);
  return context->status;
}
