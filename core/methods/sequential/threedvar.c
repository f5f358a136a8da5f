/* 3D-Var: 4D-Var on a window of one node, at each node that has observations.
 *
 * The forecast's error is the job's B every time. An estimated parameter adds to it what its own
 * error has done since the last analysis, and that correlation is what lets the state's
 * observations correct it. */
#include <math.h>

#include "base/vector.h"
#include "methods/cycle/fixed.h"
#include "methods/cycle/series.h"
#include "methods/fit/fit.h"
#include "methods/variational/plan.h"
#include "posterior/evaluator.h"
#include "sweep/filter.h"

extern const Method method_4dvar;

static const Option options[] = {
    {.name = "solver",
     .forms = OPTION_CHOICE,
     .choices = (const char *const[]){"auto", "direct", "cg", "rpcg", "lbfgs", NULL},
     .help = "how each analysis is found; auto takes direct for small states and rpcg for large"},
    {.name = "max_iterations",
     .forms = OPTION_INTEGER,
     .min = 1,
     .max = 1e9,
     .fallback = NAN,
     .help = "of each analysis: 200 by default, and 10,000 for lbfgs"},
    {.name = "tolerance",
     .forms = OPTION_NUMBER,
     .above_min = true,
     .max = 1,
     .fallback = 1e-8,
     .help = "stop when less than this share of an analysis's cost is left to gain"},
};

/* The last node has an analysis in any case, which gives the outcome its spread. */
static size_t count_analyses(const View *view) {
  RecordRange range = view_records(view);
  size_t count = 1;
  for (const Record *record = range.begin; record < range.end; record++)
    count += record->node != record[1].node && record->node != view->last_node;
  return count;
}

static double own_bytes(const View *view) {
  size_t count = view->estimated_count;
  return series_bytes() + fixed_prior_bytes(view) + evaluator_bytes(view, size_max(count, 1)) +
         8 * (double)view->size * (count ? 5 + 2.0 * (double)count : 2);
}

/* A few observations make a filter quick at any size, but its matrices are not worth their memory
 * unless the job asks for exact errors. */
static double filter_work(const View *busiest) {
  static const double MOST_UNASKED_BYTES = 64e6;
  bool asked = busiest->output_std == STD_WANTED || view_gates(busiest);
  return asked || filter_bytes(busiest, FILTER_FORWARD) <= MOST_UNASKED_BYTES
             ? filter_operations(busiest)
             : INFINITY;
}

/* The task of the busiest analysis. The others differ in their nodes and their prior. */
typedef struct {
  Task task;
  View view;
  OptionValue options[VARIATIONAL_OPTIONS];
} Analysis;

static void describe(Analysis *a, const Task *task) {
  double taken = own_bytes(task->view);
  a->view = series_busiest(task->view, 0);
  a->view.model_error = (ModelErrorView){.factor = 1};
  a->view.part.windows = count_analyses(task->view);
  a->view.part.operations = filter_work(&a->view);
  a->view.linear = view_observes_linearly(task->view);
  a->view.output_std = series_std(&a->view);
  variational_options_from(options, COUNT_OF(options), task->options, a->options);
  a->task = (Task){.view = &a->view,
                   .options = a->options,
                   .budget = (double)task->budget > taken ? task->budget - (size_t)taken : 0,
                   .threads = task->threads};
}

static Status check(Context *context, const Task *task) {
  if (task->view->model != task->view->problem->stated)
    return context_reject(
        context, "/method",
        "the method 3dvar does not take \"aggregate\": it knows of no error before an analysis");
  if (task->view->field_points)
    return context_reject(context, "/model/parameters",
                          "the method 3dvar does not estimate a parameter that is a field");
  Analysis a;
  describe(&a, task);
  return method_4dvar.check(context, &a.task);
}

static double bytes(const Task *task) {
  Analysis a;
  describe(&a, task);
  return own_bytes(task->view) +
         (a.view.output_std == STD_WANTED ? bands_bytes(task->view, BANDS_OF_ONE_NODE) : 0) +
         fit_bytes(&method_4dvar, &a.task);
}

typedef struct {
  Context *context;
  const View *view;
  const Output *output;
  Analysis analysis;
  bool with_std;
  Series *series;
  FixedPrior *fixed;
  Evaluator *evaluator;
  Bands *bands; /* of the forecast, whose error is the background's */
  double *forecast, *mean;
  double *slopes, *moved; /* the forecast's derivatives by the parameters, of size × their count */
} Run;

static Status take(void *self, size_t node, const Estimate *estimate) {
  Run *r = self;
  bool needs_std = r->with_std && view_keeps(r->view, node);
  if (needs_std && !estimate->std)
    return context_fail(r->context, STATUS_FAILED,
                        "the analysis at step %zu gave no standard deviations; set "
                        "\"output\": {\"std\": false} to go without",
                        view_node(r->view, node).step);
  vector_copy(r->view->size, estimate->mean, r->mean);
  Estimate whole = {.mean = r->mean,
                    .std = needs_std ? estimate->std : NULL,
                    .background = r->forecast,
                    .band = estimate->band,
                    .filtered = true,
                    .forecast_band = bands_at(r->bands, node)};
  return r->output->take(r->output->self, node, &whole);
}

static void reset_slopes(Run *r) {
  size_t count = r->view->estimated_count, leading = r->view->model->size * count;
  vector_zero(leading, r->slopes);
  matrix_identity(count, r->slopes + leading);
}

static void step_from(Run *r, size_t node) {
  size_t count = r->view->estimated_count;
  advance(r->evaluator, node, 1, r->mean, r->forecast);
  if (advance_check(r->context, r->evaluator, node, 1, r->forecast) || !count)
    return;
  advance_tangent(r->evaluator, node, r->mean, count, r->slopes, r->moved);
  vector_copy(r->view->size * count, r->moved, r->slopes);
  advance_check(r->context, r->evaluator, node, count, r->slopes);
}

static void analyse(Run *r, size_t node, Outcome *outcome) {
  Context *context = r->context;
  View *part = &r->analysis.view;
  part->first_node = part->last_node = node;
  part->output_std = r->with_std ? STD_WANTED : STD_UNWANTED;
  part->prior = fixed_prior_next(context, r->fixed, r->forecast);
  if (part->estimated_count && !context->status)
    part->prior.covariance =
        covariance_sheared(context, part->prior.covariance, part->estimated_count, r->slopes);
  if (context->status ||
      series_run(r->series, &method_4dvar, &r->analysis.task, &(Output){take, r}, outcome))
    return;
  fixed_prior_learn(context, r->fixed, outcome);
  reset_slopes(r);
}

static Status run(Context *context, const Task *task, const Output *output, Outcome *outcome) {
  const View *view = task->view;
  size_t size = view->size, count = view->estimated_count;
  Run r = {.context = context,
           .view = view,
           .output = output,
           .series = series_new(context, "analyses", count_analyses(view)),
           .fixed = fixed_prior_new(context, view),
           .evaluator = evaluator_new(context, view, size_max(count, 1)),
           .forecast = context_copy(context, view->prior.mean, size, sizeof(double)),
           .mean = context_doubles(context, size, 1),
           .slopes = context_doubles(context, size, count),
           .moved = context_doubles(context, size, count)};
  if (context->status)
    return context->status;
  describe(&r.analysis, task);
  r.with_std = r.analysis.view.output_std == STD_WANTED;
  r.bands = r.with_std ? bands_new(context, view, BANDS_OF_ONE_NODE) : NULL;
  reset_slopes(&r);
  if (noise_rank(view) && !view->problem->twin.present && !view->window.forecast_steps)
    context_warn(context, "/model_error has no effect: 3dvar takes the background's error as the "
                          "whole error of each forecast");
  Mark mark = context_mark(context);
  for (size_t node = view->first_node; node <= view->last_node; node++) {
    context_release(context, mark);
    if (node > view->first_node)
      step_from(&r, node - 1);
    if (context->status)
      return context->status;
    view_clamp(view, 1, r.forecast);
    ErrorBand band = bands_of_prior(r.bands, node, r.forecast);
    if (node == view->last_node || observations_at(r.evaluator, node).count)
      analyse(&r, node, outcome);
    else
      take(&r, node,
           &(Estimate){.mean = r.forecast, .std = view->prior.covariance->std, .band = band});
    if (context->status)
      return context->status;
  }
  series_finish(r.series, "analyses", outcome);
  return context->status;
}

const Method method_3dvar = {
    .name = "3dvar",
    .summary = "an analysis with the background's fixed covariance at each observation time",
    .options = options,
    .option_count = COUNT_OF(options),
    .traits = TAKES_BOUNDS | TAKES_HUBER | TAKES_DISTRIBUTIONS | TAKES_GATING | SEEKS_MODE,
    .check = check,
    .bytes = bytes,
    .run = run,
};
