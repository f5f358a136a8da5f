#include "methods/shooting/ending.h"

#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "diagnose/forecast.h"
#include "methods/unbounded.h"

static const double MOST_FILTER_BYTES = 32e6, MOST_FILTER_OPERATIONS = 1e11;

Status shooting_check(Context *context, const Task *task) {
  if (task->view->output_std == STD_WANTED)
    return context_reject(context, "/output/std",
                          "the shooting methods hold too little to give the analysis a std; drop "
                          "\"std\", or use the method 4dvar");
  if (task->view->problem->model != task->view->problem->stated)
    return context_reject(context, "/method",
                          "the shooting methods do not take \"aggregate\": the restart of a sum "
                          "cannot be inverted");
  return STATUS_OK;
}

Goal shooting_goal(const View *view, const OptionValue *tolerance, double enough) {
  if (tolerance->given)
    return (Goal){tolerance->number, tolerance->number};
  return (Goal){view->linear && view->size <= TINY_STATE ? 1e-13 : 1e-7, enough};
}

double relative_residual(double residual, double cost) {
  return isfinite(cost) ? residual / sqrt(fmax(1, 2 * cost)) : INFINITY;
}

double free_run_cost(Context *context, Recursion *r, size_t last) {
  const View *view = r->view;
  double cost = 0;
  vector_copy(view->size, view->prior.mean, r->state);
  for (size_t node = view->first_node; !context_stopped(r->evaluator->context); node++) {
    cost += observed_cost(r, node, r->state, NULL);
    if (context && misfit_check(context, r->evaluator, node, 1, r->misfits))
      break;
    if (node == last)
      return isfinite(cost) ? cost : INFINITY;
    advance(r->evaluator, node, 1, r->state, r->spare);
    vector_copy(view->size, r->spare, r->state);
    if (context && advance_check(context, r->evaluator, node, 1, r->state))
      break;
  }
  return INFINITY;
}

Status fail_blown_up(Context *context, const View *view, size_t node, const char *advice) {
  Node at = view_node(view, node);
  context_poll(context);
  return context_fail(
      context, STATUS_FAILED,
      "the shooting recursion blows up in step %zu (time %s): it runs the "
      "adjoint in its unstable direction, and needs a step that can be inverted; %s",
      at.step + !at.on_step, report_time(context, at.time).text, advice);
}

static bool wants_errors(const View *view) {
  return view->output_std != STD_UNWANTED && (view->estimated_count || view->window.forecast_steps);
}

static bool uses_filter(const Task *task) {
  const View *view = task->view;
  if (view->size <= TINY_STATE)
    return true;
  return wants_errors(view) && filter_operations(view) <= MOST_FILTER_OPERATIONS &&
         filter_bytes(view, FILTER_FORWARD) <= fmin(MOST_FILTER_BYTES, (double)task->budget / 4);
}

double delivery_bytes(const Task *task) {
  const View *view = task->view;
  if (!uses_filter(task))
    return forecast_bytes(view, SPREAD_NONE, 0);
  size_t columns = filter_columns(view);
  return 8 * (double)view->size * (double)columns + filter_bytes(view, FILTER_FORWARD) +
         forecast_bytes(view, SPREAD_ROOT, columns);
}

Delivery delivery_new(Context *context, const Task *task, const Output *output, Outcome *outcome) {
  Delivery delivery = {.context = context, .output = output, .outcome = outcome};
  if (uses_filter(task))
    delivery.filter = filter_new(context, task->view, FILTER_FORWARD);
  else if (wants_errors(task->view))
    context_warn(context, "at this size the shooting methods give no std for parameters or "
                          "forecasts; the method 4dvar does");
  if (delivery.filter)
    filter_begin(delivery.filter, NULL);
  return delivery;
}

static void follow(Delivery *delivery, const Recursion *r, size_t node, const double *z) {
  Filter *filter = delivery->filter;
  if (observations_at(r->evaluator, node).count) {
    Update update = filter_observe(filter, node, z);
    for (size_t j = 0; j < update.count; j++) {
      update.residuals[j] = 0;
      vector_scale(filter->stride, r->weights[j], update.rows + j * filter->stride);
    }
    filter_update(filter, update);
  }
  if (node == r->view->last_node)
    delivery->outcome->spread = filter_spread(delivery->context, filter);
  else
    filter_predict(filter, node, z, 1, 1);
}

Status deliver(Delivery *delivery, const Recursion *r, size_t node, const double *z) {
  if (require_within_bounds(delivery->context, r->view, node, z))
    return delivery->context->status;
  if (delivery->filter)
    follow(delivery, r, node, z);
  return delivery->output->take(delivery->output->self, node, &(Estimate){.mean = z});
}
