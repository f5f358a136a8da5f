#include "methods/shooting/ending.h"

#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "diagnose/forecast.h"
#include "methods/unbounded.h"

/* A filter on a state this small costs no more than the method's own vectors. */
enum { TINY_STATE = 16 };
static const double MOST_FILTER_BYTES = 32e6, MOST_FILTER_OPERATIONS = 1e11;

Status shooting_check(Context *context, const Task *task) {
  if (task->problem->output_std == STD_WANTED)
    return context_reject(context, "/output/std",
                          "the shooting methods hold too little to give the analysis a std; drop "
                          "\"std\", or use the method 4dvar");
  return STATUS_OK;
}

Goal shooting_goal(const Problem *problem, const OptionValue *tolerance, double enough) {
  if (tolerance->given)
    return (Goal){tolerance->number, tolerance->number};
  return (Goal){problem->linear && problem->size <= TINY_STATE ? 1e-13 : 1e-7, enough};
}

double relative_residual(double residual, double cost) {
  return isfinite(cost) ? residual / sqrt(fmax(1, 2 * cost)) : INFINITY;
}

double free_run_cost(Context *context, Recursion *r, size_t last) {
  const Problem *problem = r->problem;
  double cost = 0;
  vector_copy(problem->size, problem->prior.mean, r->state);
  for (size_t node = problem->first_node; !context_stopped(r->evaluator->context); node++) {
    cost += observed_cost(r, node, r->state, NULL);
    if (context && misfit_check(context, r->evaluator, node, 1, r->misfits))
      break;
    if (node == last)
      return isfinite(cost) ? cost : INFINITY;
    advance(r->evaluator, node, 1, r->state, r->spare);
    vector_copy(problem->size, r->spare, r->state);
    if (context && advance_check(context, problem, node, 1, r->state))
      break;
  }
  return INFINITY;
}

Status fail_blown_up(Context *context, const Problem *problem, size_t node, const char *advice) {
  Node at = problem_node(problem, node);
  context_poll(context);
  return context_fail(
      context, STATUS_FAILED,
      "the shooting recursion blows up in step %zu (time %s): it runs the "
      "adjoint in its unstable direction, and needs a step that can be inverted; %s",
      at.step + !at.on_step, report_time(context, at.time).text, advice);
}

static bool wants_errors(const Problem *problem) {
  return problem->output_std != STD_UNWANTED &&
         (problem->estimated_count || problem->window.forecast_steps);
}

static bool uses_filter(const Task *task) {
  const Problem *problem = task->problem;
  if (problem->size <= TINY_STATE)
    return true;
  return wants_errors(problem) && filter_operations(problem) <= MOST_FILTER_OPERATIONS &&
         filter_bytes(problem, FILTER_FORWARD) <= fmin(MOST_FILTER_BYTES, (double)task->budget / 4);
}

double delivery_bytes(const Task *task) {
  const Problem *problem = task->problem;
  if (!uses_filter(task))
    return forecast_bytes(problem, SPREAD_NONE, 0);
  size_t columns = filter_columns(problem);
  return 8 * (double)problem->size * (double)columns + filter_bytes(problem, FILTER_FORWARD) +
         forecast_bytes(problem, SPREAD_ROOT, columns);
}

Delivery delivery_new(Context *context, const Task *task, const Output *output, Outcome *outcome) {
  Delivery delivery = {.context = context, .output = output, .outcome = outcome};
  if (uses_filter(task))
    delivery.filter = filter_new(context, task->problem, FILTER_FORWARD);
  else if (wants_errors(task->problem))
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
  if (node == r->problem->last_node)
    delivery->outcome->spread = filter_spread(delivery->context, filter);
  else
    filter_predict(filter, node, z, 1, 1);
}

Status deliver(Delivery *delivery, const Recursion *r, size_t node, const double *z) {
  if (require_within_bounds(delivery->context, r->problem, node, z))
    return delivery->context->status;
  if (delivery->filter)
    follow(delivery, r, node, z);
  return delivery->output->take(delivery->output->self, node, &(Estimate){.mean = z});
}
