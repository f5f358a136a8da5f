/* Each node is handed out by the first window that reaches it. The next window's prior is either
 * carried (arrival.h), or has the fixed B about the last analysis. That analysis has seen the
 * observations of the overlap, so a fixed window takes only later ones, and keeps the model errors
 * that were found in the overlap as a known drift. */
#include "methods/cycle/cycle.h"

#include <math.h>

#include "base/report.h"
#include "base/vector.h"
#include "methods/cycle/arrival.h"
#include "methods/cycle/fixed.h"
#include "methods/cycle/series.h"
#include "methods/fit/fit.h"
#include "posterior/consistency.h"
#include "sweep/filter.h"

/* Of what the model grew and the data took back, the share that `auto` restores; and its limit. */
#define RESTORED 0.4
#define MOST_INFLATION 1.4

typedef struct {
  size_t windows;
  bool carried;
  StdWish std;
  size_t drift_rows; /* the most that a window hands on */
  double own_bytes;  /* what the cycle holds beside the method */
  View largest;
  Covariance shape; /* of a carried covariance, for estimates only */
} Layout;

static size_t window_count(const View *view) {
  const Cycle *cycle = &view->problem->cycle;
  size_t steps = view->window.steps;
  return steps <= cycle->steps ? 1 : (steps - cycle->steps - 1) / cycle->shift + 2;
}

/* A row for each step of an overlap, and for each split in it. */
static size_t most_drift_rows(const View *view) {
  const Cycle *cycle = &view->problem->cycle;
  size_t overlap = cycle->steps - cycle->shift, most = overlap;
  if (!noise_rank(view) || !overlap)
    return 0;
  const Split *splits = view->timeline->splits;
  for (size_t from = 0, to = 0; to < view->timeline->split_count; to++) {
    while (splits[from].step + overlap <= splits[to].step)
      from++;
    most = size_max(most, overlap + to - from + 1);
  }
  return most;
}

static void lay_out_as(Layout *layout, const View *view, bool carried) {
  View *largest = &layout->largest;
  double size = (double)view->size, columns = (double)filter_columns(view);
  layout->carried = carried;
  layout->drift_rows = carried ? 0 : most_drift_rows(view);
  layout->shape = covariance_shape(view->size, filter_columns(view));
  layout->shape.std = view->prior.covariance->std; /* the scale at which a method probes */
  largest->prior.covariance = carried ? &layout->shape : view->prior.covariance;
  layout->own_bytes = series_bytes() + evaluator_bytes(view, 1) +
                      8 * size * (5 + 2 * (double)layout->drift_rows) +
                      (carried ? arrival_bytes(largest) + 8 * (size + columns) * (columns + 2)
                               : fixed_prior_bytes(view));
}

static Task task_of(const Task *task, const Layout *layout, const View *window) {
  Task part = *task;
  part.view = window;
  part.budget =
      (double)task->budget > layout->own_bytes ? task->budget - (size_t)layout->own_bytes : 0;
  return part;
}

static double peak_bytes(const Method *method, const Task *task, const Layout *layout) {
  Task part = task_of(task, layout, &layout->largest);
  return layout->own_bytes + fit_bytes(method, &part);
}

static bool can_run(const Method *method, const Task *task, const Layout *layout) {
  Context trial = {0};
  Task part = task_of(task, layout, &layout->largest);
  bool refused = method->check && method->check(&trial, &part);
  context_close(&trial);
  return !refused && peak_bytes(method, task, layout) <= (double)task->budget;
}

/* What the job leaves to `auto` is given up until it can run: first the standard deviations. */
static void lay_out(Layout *layout, const Method *method, const Task *task) {
  const View *view = task->view;
  CycleCovariance asked = view->problem->cycle.covariance;
  bool automatic = asked == CYCLE_AUTO && view->problem->cycle.inflation == 0;
  layout->largest = series_busiest(view, view->problem->cycle.steps);
  layout->largest.part.operations = filter_operations(&layout->largest);
  layout->largest.part.windows = layout->windows = window_count(view);
  layout->largest.output_std = layout->std = series_std(&layout->largest);
  bool affordable = sweep_affordable(&layout->largest) && !view->model->lacks_derivatives;
  lay_out_as(layout, view, automatic ? affordable : asked != CYCLE_FIXED);
  if (view->output_std == STD_AUTO && !can_run(method, task, layout))
    layout->largest.output_std = layout->std = STD_UNWANTED;
  if (automatic && !can_run(method, task, layout))
    lay_out_as(layout, view, false);
}

static Status refuse_estimates(Context *context, const View *view) {
  const char *why = "a cycle takes the noise levels as stated; kalman_filter estimates them over a "
                    "record of any length";
  if (view->model_error.estimate)
    context_reject(context, "/model_error/estimate", "%s", why);
  for (size_t i = 0; i < view->stream_count; i++)
    if (view->streams[i].stated->estimate)
      context_reject(context, report_path("/observations/%zu/estimate", i).text, "%s", why);
  return context->status;
}

/* A record that fits in one window is solved as if it had no cycle. */
static bool is_single(const Task *task, Task *whole, View *view) {
  *view = *task->view;
  *whole = *task;
  whole->view = view;
  return window_count(task->view) == 1;
}

Status cycle_check(Context *context, const Method *method, const Task *task) {
  View view;
  Task part;
  Layout layout;
  if (refuse_estimates(context, task->view))
    return context->status;
  if (!is_single(task, &part, &view)) {
    lay_out(&layout, method, task);
    part = task_of(task, &layout, &layout.largest);
    if (!layout.carried && view.field_points)
      return context_reject(context, "/cycle/covariance",
                            "a field among the parameters is estimated only with \"carried\"");
    if (layout.carried && view.model->lacks_derivatives)
      return context_reject(context, "/cycle/covariance",
                            "carrying the covariance needs the model's tangent");
  }
  return fit_check(context, method, &part);
}

double cycle_bytes(const Method *method, const Task *task) {
  View view;
  Task whole;
  Layout layout;
  if (is_single(task, &whole, &view))
    return fit_bytes(method, &whole);
  lay_out(&layout, method, task);
  return peak_bytes(method, task, &layout);
}

typedef struct {
  Context *context;
  const Method *method;
  const Task *task;
  const Output *output;
  Layout layout;
  Series *series;
  Evaluator *evaluator; /* of the whole problem */
  View window;
  size_t handover_node; /* where the next window starts, or the last node */
  double *forecast, *previous, *spare;
  /* The next window's prior is written while this one's is in use. */
  double *mean, *next_mean, *drift, *next_drift;
  FixedPrior *fixed;
  Arrival *arrival;
  Spread root; /* of the carried covariance */
  double innovation_cost, log_likelihood, log_inflation;
} Cycler;

static void exchange(double **a, double **b) {
  double *held = *a;
  *a = *b;
  *b = held;
}

/* The forecast runs from the end of the window before; if it overflows, from the analysis. */
static Status hand_out(Cycler *c, size_t node, const Estimate *estimate) {
  const View *view = c->task->view;
  if (node > view->first_node) {
    advance(c->evaluator, node - 1, 1, c->forecast, c->spare);
    exchange(&c->forecast, &c->spare);
  }
  if (!vector_finite(view->size, c->forecast))
    vector_copy(view->size, estimate->mean, c->forecast);
  view_clamp(view, 1, c->forecast);
  bool needs_std = c->layout.std == STD_WANTED && view_keeps(view, node);
  if (needs_std && !estimate->std)
    return context_fail(c->context, STATUS_FAILED,
                        "the window that holds step %zu gave no standard deviations; set "
                        "\"output\": {\"std\": false} to go without",
                        view_node(view, node).step);
  Estimate whole = {.mean = estimate->mean,
                    .std = needs_std ? estimate->std : NULL,
                    .background = c->forecast,
                    .band = c->layout.std == STD_WANTED ? estimate->band : (ErrorBand){0}};
  c->output->take(c->output->self, node, &whole);
  if (node == c->window.last_node)
    vector_copy(view->size, estimate->mean, c->forecast);
  return c->context->status;
}

static void keep_drift(Cycler *c, size_t node, const double *z) {
  size_t size = c->window.size;
  if (node > c->handover_node) {
    double *row = c->next_drift + (node - 1 - c->handover_node) * size;
    advance(c->evaluator, node - 1, 1, c->previous, row);
    vector_combine(size, 1, z, -1, row, row);
  }
  vector_copy(size, z, c->previous);
}

static Status take(void *self, size_t node, const Estimate *estimate) {
  Cycler *c = self;
  if (c->arrival && node <= c->handover_node)
    arrival_take(c->arrival, node, estimate->mean);
  if (node == c->handover_node)
    vector_copy(c->window.size, estimate->mean, c->next_mean);
  if (c->layout.drift_rows && node >= c->handover_node)
    keep_drift(c, node, estimate->mean);
  return node >= c->window.part.first_new ? hand_out(c, node, estimate) : context_poll(c->context);
}

static void move_window(Cycler *c, size_t index) {
  const View *view = c->task->view;
  const Cycle *cycle = &view->problem->cycle;
  View *window = &c->window;
  size_t start = index * cycle->shift, reached = window->last_node;
  window->first_node = view_first_node_from(view, start);
  window->last_node = view_node_of_step(view, size_min(start + cycle->steps, view->window.steps));
  c->handover_node = index + 1 == c->layout.windows ? window->last_node
                                                    : view_node_of_step(view, start + cycle->shift);
  if (index == 0)
    return;
  exchange(&c->mean, &c->next_mean);
  exchange(&c->drift, &c->next_drift);
  window->part.first_new = reached + 1;
  window->first_observed = (c->layout.carried ? window->first_node : reached) + 1;
  window->part.drift = c->drift;
  window->part.drift_end = c->layout.drift_rows ? reached : 0;
  window->prior = c->layout.carried
                      ? (Prior){.mean = c->mean,
                                .covariance = covariance_from_root(c->context, view->size,
                                                                   c->root.columns, c->root.matrix)}
                      : fixed_prior_next(c->context, c->fixed, c->mean);
}

/* A linearised covariance misses the error that nonlinearity adds. With a chaotic model and no
 * model error it would shrink until the data are ignored, so `auto` inflates where errors grow. */
static double inflation_of(const Cycler *c) {
  const View *view = c->task->view;
  if (view->problem->cycle.inflation > 0)
    return view->problem->cycle.inflation;
  if (view->problem->cycle.covariance != CYCLE_AUTO || model_is_affine(view->model) ||
      noise_rank(view))
    return 1;
  double turnover = fmax(0, fmin(c->arrival->growth, c->arrival->shrinkage));
  return fmin(exp(RESTORED * turnover), MOST_INFLATION);
}

/* With no overlap the filter's mean is the analysis, which also honours the bounds. */
static void carry(Cycler *c) {
  const Filter *filter = c->arrival->filter;
  c->innovation_cost += filter_squares(filter);
  c->log_likelihood += arrival_log_likelihood(c->arrival);
  if (c->handover_node == c->task->view->last_node)
    return;
  if (c->handover_node < c->window.last_node)
    vector_add(filter->size, 1, filter->shift, c->next_mean);
  view_clamp(&c->window, 1, c->next_mean);
  double inflation = inflation_of(c);
  c->log_inflation += log(inflation);
  arrival_root(c->arrival, inflation, c->window.problem->cycle.inflation == 0, c->root.matrix);
  if (!vector_finite(filter->size, c->next_mean) ||
      !isfinite(vector_dot(filter->size * c->root.columns, c->root.matrix, c->root.matrix)))
    context_fail(c->context, STATUS_FAILED,
                 "the carried covariance overflows by step %zu: something that grows is not "
                 "observed, or the inflation is too large",
                 view_node(&c->window, c->handover_node).step);
}

static Status run_window(Cycler *c, size_t index, Outcome *outcome) {
  Context *context = c->context;
  move_window(c, index);
  if (c->layout.carried && !context->status)
    c->arrival = arrival_new(context, &c->window);
  Task part = task_of(c->task, &c->layout, &c->window);
  if (context->status || series_run(c->series, c->method, &part, &(Output){take, c}, outcome))
    return context->status;
  if (c->arrival)
    carry(c);
  else
    fixed_prior_learn(context, c->fixed, outcome);
  return context->status;
}

static Status allocate(Cycler *c) {
  Context *context = c->context;
  const View *view = c->task->view;
  size_t size = view->size, columns = filter_columns(view);
  c->series = series_new(context, "windows", c->layout.windows);
  c->evaluator = evaluator_new(context, view, 1);
  c->forecast = context_copy(context, view->prior.mean, size, sizeof(double));
  c->previous = context_doubles(context, size, 1);
  c->spare = context_doubles(context, size, 1);
  c->mean = context_doubles(context, size, 1);
  c->next_mean = context_doubles(context, size, 1);
  c->drift = context_doubles(context, c->layout.drift_rows, size);
  c->next_drift = context_doubles(context, c->layout.drift_rows, size);
  if (c->layout.carried)
    c->root = (Spread){SPREAD_ROOT, columns, context_doubles(context, size, columns)};
  else
    c->fixed = fixed_prior_new(context, view);
  return context->status;
}

static void finish(Cycler *c, Outcome *outcome) {
  const View *view = c->task->view;
  series_finish(c->series, "windows", outcome);
  report_text(c->context, "diagnostics/windows/covariance",
              c->layout.carried ? "carried" : "fixed");
  if (!c->layout.carried)
    return;
  report_number(c->context, "diagnostics/windows/inflation",
                exp(c->log_inflation / (double)(c->layout.windows - 1)));
  outcome->innovation_cost = isfinite(c->innovation_cost) ? c->innovation_cost : 0;
  outcome->log_likelihood = c->log_likelihood;
  outcome->has_log_likelihood = isfinite(c->log_likelihood);
  if (!view->linear && cost_misfits(c->innovation_cost, (double)view_present_count(view)) > 0)
    context_warn(c->context, "/cycle: the carried covariance is too small for the forecasts' "
                             "errors; raise \"inflation\", or give a \"model_error\"");
}

Status cycle_run(Context *context, const Method *method, const Task *task, const Output *output,
                 Outcome *outcome) {
  Cycler c = {.context = context, .method = method, .task = task, .output = output};
  Task whole;
  if (is_single(task, &whole, &c.window))
    return fit_run(context, method, &whole, output, outcome);
  lay_out(&c.layout, method, task);
  c.window.part = c.layout.largest.part;
  c.window.output_std = c.layout.std;
  if (allocate(&c))
    return context->status;
  Mark mark = context_mark(context);
  for (size_t index = 0; index < c.layout.windows; index++) {
    context_release(context, mark);
    if (run_window(&c, index, outcome))
      return context->status;
  }
  finish(&c, outcome);
  return context->status;
}
