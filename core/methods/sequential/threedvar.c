/* 3D-Var: 4D-Var on a window of one node, at each node that has observations.
 *
 * The forecast's error is the job's B every time. An estimated parameter adds to it what its own
 * error has done since the last analysis, and that correlation is what lets the state's
 * observations correct it. */
#include <math.h>

#include "base/vector.h"
#include "methods/cycle/fixed.h"
#include "methods/cycle/series.h"
#include "methods/variational/plan.h"
#include "problem/evaluator.h"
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
static size_t count_analyses(const Problem *problem) {
  RecordRange range = problem_records(problem);
  size_t count = 1;
  for (const Record *record = range.begin; record < range.end; record++)
    count += record->node != record[1].node && record->node != problem->last_node;
  return count;
}

static double own_bytes(const Problem *problem) {
  size_t count = problem->estimated_count;
  return series_bytes() + fixed_prior_bytes(problem) +
         evaluator_bytes(problem, size_max(count, 1)) +
         8 * (double)problem->size * (count ? 5 + 2.0 * (double)count : 2);
}

/* A few observations make a filter quick at any size, but its matrices are not worth their memory
 * unless the job asks for exact errors. */
static double filter_work(const Problem *busiest) {
  static const double MOST_UNASKED_BYTES = 64e6;
  bool asked = busiest->output_std == STD_WANTED || problem_gates(busiest);
  return asked || filter_bytes(busiest, FILTER_FORWARD) <= MOST_UNASKED_BYTES
             ? filter_operations(busiest)
             : INFINITY;
}

/* The task of the busiest analysis. The others differ in their nodes and their prior. */
typedef struct {
  Task task;
  Problem problem;
  OptionValue options[VARIATIONAL_OPTIONS];
} Analysis;

static void describe(Analysis *a, const Task *task) {
  double taken = own_bytes(task->problem);
  a->problem = series_busiest(task->problem, 0);
  a->problem.model_error = (ModelError){.factor = 1};
  a->problem.cycle.windows = count_analyses(task->problem);
  a->problem.cycle.operations = filter_work(&a->problem);
  a->problem.linear = problem_observes_linearly(task->problem);
  a->problem.output_std = series_std(&a->problem);
  variational_options_from(options, COUNT_OF(options), task->options, a->options);
  a->task = (Task){.problem = &a->problem,
                   .options = a->options,
                   .budget = (double)task->budget > taken ? task->budget - (size_t)taken : 0,
                   .threads = task->threads};
}

static Status check(Context *context, const Task *task) {
  Analysis a;
  describe(&a, task);
  return method_4dvar.check(context, &a.task);
}

static double bytes(const Task *task) {
  Analysis a;
  describe(&a, task);
  return own_bytes(task->problem) + method_4dvar.bytes(&a.task);
}

typedef struct {
  Context *context;
  const Problem *problem;
  const Output *output;
  Analysis analysis;
  bool with_std;
  Series *series;
  FixedPrior *fixed;
  Evaluator *evaluator;
  double *forecast, *mean;
  double *slopes, *moved; /* the forecast's derivatives by the parameters, of size × their count */
} Run;

static Status take(void *self, size_t node, const Estimate *estimate) {
  Run *r = self;
  bool needs_std = r->with_std && problem_keeps(r->problem, node);
  if (needs_std && !estimate->std)
    return context_fail(r->context, STATUS_FAILED,
                        "the analysis at step %zu gave no standard deviations; set "
                        "\"output\": {\"std\": false} to go without",
                        problem_node(r->problem, node).step);
  vector_copy(r->problem->size, estimate->mean, r->mean);
  Estimate whole = {
      .mean = r->mean, .std = needs_std ? estimate->std : NULL, .background = r->forecast};
  return r->output->take(r->output->self, node, &whole);
}

static void reset_slopes(Run *r) {
  size_t count = r->problem->estimated_count, leading = r->problem->model->size * count;
  vector_zero(leading, r->slopes);
  matrix_identity(count, r->slopes + leading);
}

static void step_from(Run *r, size_t node) {
  size_t count = r->problem->estimated_count;
  advance(r->evaluator, node, 1, r->mean, r->forecast);
  if (advance_check(r->context, r->problem, node, 1, r->forecast) || !count)
    return;
  advance_tangent(r->evaluator, node, r->mean, count, r->slopes, r->moved);
  vector_copy(r->problem->size * count, r->moved, r->slopes);
  advance_check(r->context, r->problem, node, count, r->slopes);
}

static void analyse(Run *r, size_t node, Outcome *outcome) {
  Context *context = r->context;
  Problem *part = &r->analysis.problem;
  part->first_node = part->last_node = node;
  part->output_std = r->with_std && problem_keeps(part, node) ? STD_WANTED : STD_UNWANTED;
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
  const Problem *problem = task->problem;
  size_t size = problem->size, count = problem->estimated_count;
  Run r = {.context = context,
           .problem = problem,
           .output = output,
           .series = series_new(context, "analyses", count_analyses(problem)),
           .fixed = fixed_prior_new(context, problem),
           .evaluator = evaluator_new(context, problem, size_max(count, 1)),
           .forecast = context_copy(context, problem->prior.mean, size, sizeof(double)),
           .mean = context_doubles(context, size, 1),
           .slopes = context_doubles(context, size, count),
           .moved = context_doubles(context, size, count)};
  if (context->status)
    return context->status;
  describe(&r.analysis, task);
  r.with_std = r.analysis.problem.output_std == STD_WANTED;
  reset_slopes(&r);
  if (noise_rank(problem) && !problem->twin.present && !problem->window.forecast_steps)
    context_warn(context, "/model_error has no effect: 3dvar takes the background's error as the "
                          "whole error of each forecast");
  Mark mark = context_mark(context);
  for (size_t node = problem->first_node; node <= problem->last_node; node++) {
    context_release(context, mark);
    if (node > problem->first_node)
      step_from(&r, node - 1);
    if (context->status)
      return context->status;
    problem_clamp(problem, 1, r.forecast);
    if (node == problem->last_node || observations_at(r.evaluator, node).count)
      analyse(&r, node, outcome);
    else
      take(&r, node, &(Estimate){.mean = r.forecast, .std = problem->prior.covariance->std});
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
    .traits = TAKES_BOUNDS | TAKES_HUBER | TAKES_GATING,
    .check = check,
    .bytes = bytes,
    .run = run,
};
