/* The extended Kalman filter, in square-root form and in memory independent of the steps. */
#include "methods/sequential/kalman.h"

#include <math.h>

#include "base/vector.h"
#include "diagnose/forecast.h"
#include "methods/fit/passes.h"

enum { MOST_LOG_LINES = 100 };

const Option kalman_options[KALMAN_OPTIONS] = {
    {.name = "inflation",
     .forms = OPTION_NUMBER,
     .above_min = true,
     .max = 1e3,
     .fallback = 1,
     .help = "multiplies the standard deviations after each analysis"},
    PARAMETERS_OPTION,
};

double kalman_bytes(const View *view, FilterUse use) {
  size_t columns = filter_columns(view);
  return sizeof(Kalman) + filter_bytes(view, use) + extended_bytes(view) +
         8 * (double)view->size * (1 + (double)columns) +
         forecast_bytes(view, SPREAD_ROOT, columns);
}

Kalman *kalman_new(Context *context, const Task *task, FilterUse use) {
  Kalman *k = NEW(context, Kalman, 1);
  if (!k)
    return NULL;
  *k = (Kalman){.context = context, .view = *task->view};
  k->filter = filter_new(context, &k->view, use);
  k->extended = extended_new(context, k->filter);
  k->std = context_doubles(context, k->view.size, 1);
  if (context->status)
    return NULL;
  k->extended->inflation = task->options[KALMAN_INFLATION].number;
  k->extended->gates = view_gates(&k->view);
  return k;
}

/* The filter inflates as it leaves a node, but the result shows the analysis as it is carried on.
 */
static double inflation_at(const Kalman *k, size_t node) {
  return observations_at(k->filter->evaluator, node).count ? k->extended->inflation : 1;
}

static Status hand_over(Kalman *k, size_t node, const Output *output) {
  Estimate estimate = {.mean = k->extended->mean,
                       .background = k->extended->forecast,
                       .band =
                           bands_of_root(k->bands, node, k->extended->mean, filter_root(k->filter)),
                       .filtered = true,
                       .forecast_band = bands_at(k->extended->forecast_bands, node)};
  if (k->extended->inflation != 1)
    bands_scale(k->bands, node, inflation_at(k, node));
  if (k->view.output_std != STD_UNWANTED && view_keeps(&k->view, node)) {
    filter_std(k->filter, k->std);
    vector_scale(k->view.size, inflation_at(k, node), k->std);
    if (!vector_finite(k->view.size, k->std))
      return context_fail(k->context, STATUS_FAILED,
                          "the filter's covariance overflows by step %zu: something that grows "
                          "is not observed, or the inflation is too large",
                          view_node(&k->view, node).step);
    estimate.std = k->std;
  }
  return output->take(output->self, node, &estimate);
}

static void log_progress(Kalman *k, size_t node) {
  Progress progress = {.iteration = ++k->logged,
                       .cost = k->filter->innovation_cost,
                       .gradient_norm = NAN,
                       .extra = {{"step", (double)view_node(&k->view, node).step}}};
  context_progress(k->context, &progress);
}

static size_t nodes_between_lines(const View *view) {
  return (view->last_node - view->first_node) / MOST_LOG_LINES + 1;
}

void kalman_begin_pass(Kalman *k) {
  k->log_scale = 0;
  k->until_line = nodes_between_lines(&k->view);
}

void kalman_end_node(Kalman *k, size_t node) {
  k->log_scale += misfit_log_scale(k->filter->evaluator, node);
  if (--k->until_line == 0 || node == k->view.last_node) {
    log_progress(k, node);
    k->until_line = nodes_between_lines(&k->view);
  }
}

Status kalman_pass(Kalman *k, const Output *output, Outcome *outcome) {
  kalman_begin_pass(k);
  for (size_t node = k->view.first_node; node <= k->view.last_node; node++) {
    if (extended_step(k->context, k->extended, node) || hand_over(k, node, output))
      return k->context->status;
    kalman_end_node(k, node);
  }
  return kalman_conclude(k, outcome);
}

Likelihood *kalman_likelihood(Context *context, const Method *method, const Task *task) {
  extern const Method method_kalman_filter;
  return likelihood_by_passes(context, method, task, &method_kalman_filter,
                              filter_has_innovations(task->view));
}

Status kalman_conclude(Kalman *k, Outcome *outcome) {
  Context *context = k->context;
  outcome->converged = true;
  outcome->stop_reason = "complete";
  filter_warn_of_rounding(context, k->filter);
  outcome->iterations = k->logged;
  outcome->innovation_cost = filter_squares(k->filter);
  outcome->log_likelihood = filter_log_likelihood(k->filter) - k->log_scale;
  outcome->has_log_likelihood = isfinite(outcome->log_likelihood);
  outcome->spread = filter_spread(context, k->filter);
  if (!context->status)
    vector_scale(k->view.size * outcome->spread.columns, inflation_at(k, k->view.last_node),
                 outcome->spread.matrix);
  return context->status;
}

static double bytes(const Task *task) {
  return kalman_bytes(task->view, FILTER_FORWARD) + 2 * bands_bytes(task->view, BANDS_OF_ONE_NODE);
}

static Status run(Context *context, const Task *task, const Output *output, Outcome *outcome) {
  Kalman *k = kalman_new(context, task, FILTER_FORWARD);
  if (!k)
    return context->status;
  k->bands = bands_new(context, task->view, BANDS_OF_ONE_NODE);
  k->extended->forecast_bands = bands_new(context, task->view, BANDS_OF_ONE_NODE);
  return context->status ? context->status : kalman_pass(k, output, outcome);
}

const Method method_kalman_filter = {
    .name = "kalman_filter",
    .summary = "each state given the observations so far: exact if linear, else extended",
    .options = kalman_options,
    .option_count = KALMAN_OPTIONS,
    .traits = KALMAN_TRAITS,
    .bytes = bytes,
    .run = run,
    .likelihood = kalman_likelihood,
};
