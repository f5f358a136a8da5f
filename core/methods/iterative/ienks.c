/* The iterative ensemble Kalman smoother (Bocquet and Sakov, 2014), with each observation used
 * once. The ensemble `lag` observation times back is updated with the newest ones by Gauss-Newton.
 * An iteration is an ordinary square-root analysis of the prior members, in which their predictions
 * are those of the model linearised about the iterate:
 *
 *  - Globally the iterate's members are the prior's times a matrix W, so their predictions times
 *    W⁻¹ are the ones wanted (the transform variant).
 *  - Under localisation there is no one W. Members are moved from the iterate's mean a small part
 *    of the way to the prior's, and the differences are scaled up (the bundle variant). */
#include <lapacke.h>

#include "base/report.h"
#include "base/vector.h"
#include "diagnose/forecast.h"
#include "methods/ensemble/analysis.h"
#include "methods/ensemble/estimates.h"
#include "methods/ensemble/inflation.h"
#include "methods/ensemble/options.h"
#include "methods/ensemble/rotation.h"
#include "methods/iterative/paths.h"

enum { LAG, ITERATIONS };
enum { DEFAULT_ITERATIONS = 10, MOST_MEMBERS = 2000 /* W is factored at each iteration */ };
/* The paper's scale of a bundle. */
#define BUNDLE_SCALE 1e-4
/* An iteration that moves no mean by this part of its standard deviation is the last. */
#define SETTLED 1e-2
/* A few hard analyses are usual, and later ones mend them. */
#define MOST_UNSETTLED_PART 0.2

static const Option options[] = {
    [LAG] = {"lag", OPTION_INTEGER, .min = 1, .max = 1e9, .fallback = 1,
             .help = "how many observation times back the ensemble is updated"},
    [ITERATIONS] = {"max_iterations", OPTION_INTEGER, .min = 1, .max = 1e4,
                    .fallback = DEFAULT_ITERATIONS, .help = "of each analysis"},
    {"inflation", OPTION_NUMBER, .max = 1e3, .above_min = true, .fallback = 1,
     .help = "factor on the standard deviations after each analysis"},
    MEMBERS_OPTION,
    ROTATE_OPTION,
    LOCALIZATION_OPTIONS,
    SEED_OPTION,
};

extern const Method method_ienks;

typedef struct {
  const View *view;
  size_t lag, most_iterations;
  Runner runner;
  Paths prior, iterate;
  Analysis *analysis;
  Inflation *inflation;
  Rotation *rotation; /* optional */
  Health health;
  double *weights; /* W; NULL under localisation */
  lapack_int *pivots;
  double *means; /* of the iterate, a row a layer */
  double *mean, *std, *centre;
  size_t iterations, unsettled;
} Ienks;

static size_t next_observed(const View *view, size_t node) {
  const Timeline *timeline = view->timeline;
  size_t record = timeline_find(timeline, node + 1, 0);
  return record < timeline->record_count ? size_min(timeline->records[record].node, view->last_node)
                                         : view->last_node;
}

static size_t longest_window(const View *view, size_t lag) {
  size_t most = 1;
  for (size_t first = view->first_node, last = first, times = 0; last < view->last_node;) {
    last = next_observed(view, last);
    if (++times > lag)
      first = next_observed(view, first);
    most = size_max(most, last - first + 1);
  }
  return most;
}

/* Rotation and inflation follow the last iteration alone. */
static EnsembleSettings of_one_iteration(EnsembleSettings s) {
  s.rotate = false;
  s.quiet = true;
  return s;
}

static double bytes(const Task *task) {
  const View *view = task->view;
  EnsembleSettings s = ensemble_settings(&method_ienks, task), once = of_one_iteration(s);
  size_t n = s.members, nodes = longest_window(view, (size_t)task->options[LAG].number);
  size_t layers = paths_layer_count(view, nodes);
  double running = 2 * paths_bytes(view, n, nodes) + paths_bytes(view, 1, nodes) +
                   runner_bytes(view, n, task->threads) + estimates_bytes(view, true, false) +
                   analysis_bytes(view, &once, layers, task->threads) + inflation_bytes(view, &s) +
                   (s.rotate ? rotation_bytes(n) : 0) + 16 * (double)view->size +
                   (s.localization.radius > 0 ? 0 : 8 * (double)n * (double)n);
  return ensemble_kept_bytes(view, &s) + fmax(running, forecast_bytes(view, SPREAD_MEMBERS, n));
}

static Status run_iterate(Ienks *s, size_t last) {
  for (size_t node = s->iterate.first; node <= last && !s->runner.context->status; node++)
    paths_run(&s->iterate, &s->runner, node);
  return s->runner.context->status;
}

static Status predict_by_transform(Ienks *s, size_t node) {
  Runner *r = &s->runner;
  size_t n = r->members;
  if (run_iterate(s, node))
    return r->context->status;
  double *d = analysis_predict(s->analysis, node, r->z);
  /* LAPACK sees both transposed. */
  if (LAPACKE_dgesv_work(LAPACK_COL_MAJOR, n, observations_at(r->evaluator, node).count, s->weights,
                         n, s->pivots, d, n))
    context_fail(
        r->context, STATUS_FAILED,
        "the ensemble has collapsed at time %s: the observations are too precise beside its spread",
        report_time(r->context, view_node(s->view, node).time).text);
  return r->context->status;
}

/* Leaves its departures in `centre`. */
static void run_mean(Ienks *s, size_t last) {
  const View *view = s->view;
  vector_copy(view->size, s->means, s->mean);
  for (size_t node = s->iterate.first; node < last; node++) {
    view_clamp(view, 1, s->mean);
    advance(s->runner.evaluator, node, 1, s->mean, s->std);
    vector_copy(view->size, s->std, s->mean);
    if (noise_rank(view))
      vector_add(view->size, 1, s->means + (node + 1 - s->iterate.first) * view->size, s->mean);
  }
  view_clamp(view, 1, s->mean);
  departure(s->runner.evaluator, last, 1, s->mean, s->centre);
}

static Status predict_by_bundle(Ienks *s, size_t node) {
  size_t n = s->runner.members, size = s->view->size;
  for (size_t k = 0; k < s->prior.count; k++)
    for (size_t i = 0; i < size * n; i++) {
      double mean = s->means[k * size + i / n];
      s->iterate.layers[k][i] = mean + BUNDLE_SCALE * (s->prior.layers[k][i] - mean);
    }
  run_mean(s, node);
  if (run_iterate(s, node))
    return s->runner.context->status;
  double *d = analysis_predict(s->analysis, node, s->runner.z);
  for (size_t i = 0, count = observations_at(s->runner.evaluator, node).count * n; i < count; i++)
    d[i] = s->centre[i / n] + (d[i] - s->centre[i / n]) / BUNDLE_SCALE;
  return STATUS_OK;
}

/* Makes the iterate the analysis of the prior. Returns whether its mean has all but stayed. */
static bool update(Ienks *s) {
  size_t n = s->runner.members, size = s->view->size;
  s->iterate.first = s->prior.first;
  s->iterate.count = s->prior.count;
  for (size_t k = 0; k < s->prior.count; k++)
    vector_copy(size * n, s->prior.layers[k], s->iterate.layers[k]);
  analysis_update(s->runner.context, s->analysis, s->iterate.layers, s->iterate.count);
  view_clamp(s->view, n, s->iterate.layers[0]);
  if (s->weights) {
    matrix_identity(n, s->weights);
    analysis_update_rows(s->analysis, n, s->weights);
  }
  bool settled = true;
  for (size_t k = 0; k < s->iterate.count; k++) {
    spread_moments(&(Spread){SPREAD_MEMBERS, n, s->iterate.layers[k]}, size, s->mean, s->std);
    for (size_t i = 0; i < size; i++)
      settled = settled && fabs(s->mean[i] - s->means[k * size + i]) <= SETTLED * s->std[i];
    vector_copy(size, s->mean, s->means + k * size);
  }
  return settled;
}

/* Runs the prior to `last`, and starts its paths at `first` on the way. */
static Status shift(Ienks *s, size_t first, size_t last) {
  Paths *paths = &s->prior;
  size_t numbers = s->view->size * s->runner.members;
  size_t dropped = noise_rank(s->view) ? first - paths->first : 0;
  for (size_t node = paths->first; node <= last; node++)
    if (!paths_run(paths, &s->runner, node) && node == first)
      vector_copy(numbers, s->runner.z, paths->layers[0]);
  paths->first = first;
  paths->count -= dropped;
  for (size_t k = 1; dropped && k < paths->count; k++)
    vector_copy(numbers, paths->layers[k + dropped], paths->layers[k]);
  return s->runner.context->status;
}

/* The runner has the prior's members at the node. The first iteration sees the true innovations. */
static Status assimilate(Ienks *s, size_t node, Outcome *outcome) {
  Runner *r = &s->runner;
  Context *context = r->context;
  Fit fit, later_fit;
  if (analysis_observe(context, s->analysis, node, r->z, &r->random, &fit, outcome) ||
      fit.values == 0)
    return context->status;
  inflation_see_forecast(s->inflation, s->prior.layers[0]);
  update(s);
  bool settled = s->view->linear || s->most_iterations == 1;
  size_t done = 1;
  for (; !settled && done < s->most_iterations; done++) {
    if (context->status || (s->weights ? predict_by_transform : predict_by_bundle)(s, node) ||
        analysis_compare(context, s->analysis, &r->random, &later_fit, &(Outcome){0}))
      return context->status;
    if (later_fit.values == 0) /* a gate has taken them all after all */
      return STATUS_OK;
    settled = update(s);
  }
  s->iterations += done;
  s->unsettled += !settled;
  Paths posterior = s->iterate;
  s->iterate = s->prior;
  s->prior = posterior;
  inflation_apply(s->inflation, node, NULL, posterior.layers[0]);
  if (s->rotation)
    rotation_draw(s->rotation, &r->random);
  for (size_t k = 0; s->rotation && k < posterior.count; k++)
    rotation_apply(s->rotation, s->view->size, posterior.layers[k]);
  double time = view_node(s->view, node).time;
  if (health_add(&s->health, time, &fit) && context->monitor) {
    size_t size = s->view->model->size;
    spread_moments(&(Spread){SPREAD_MEMBERS, r->members, r->z}, size, NULL, s->std);
    health_log(context, &s->health, time, &fit, vector_norm(size, s->std) / sqrt((double)size));
  }
  return context->status;
}

static Status cycle(Ienks *s, Estimates *estimates, Outcome *outcome) {
  const View *view = s->view;
  Runner *r = &s->runner;
  size_t times = 0;
  for (size_t node = view->first_node; node <= view->last_node; node++) {
    if (node > view->first_node)
      paths_extend(&s->prior, r);
    if (paths_run(&s->prior, r, node))
      break;
    estimates_see_forecast(estimates, node, r->z);
    if (observations_at(r->evaluator, node).count) {
      times += node > view->first_node;
      size_t first = times >= s->lag ? next_observed(view, s->prior.first) : s->prior.first;
      if (assimilate(s, node, outcome) || shift(s, first, node))
        break;
    }
    if (estimates_hand_out(estimates, node, r->z, NULL))
      break;
  }
  return r->context->status;
}

static void report(Context *context, Ienks *s) {
  health_report(context, &s->health);
  analysis_report(context, s->analysis);
  report_number(context, "diagnostics/inner_iterations", (double)s->iterations);
  if ((double)s->unsettled > MOST_UNSETTLED_PART * (double)s->health.analyses)
    context_warn(context,
                 "%zu of %zu analyses had not converged after %zu iterations; try a shorter lag, "
                 "or a larger max_iterations",
                 s->unsettled, s->health.analyses, s->most_iterations);
}

static Status run(Context *context, const Task *task, const Output *output, Outcome *outcome) {
  const View *view = task->view;
  EnsembleSettings settings = ensemble_settings(&method_ienks, task);
  EnsembleSettings once = of_one_iteration(settings);
  size_t n = settings.members, lag = (size_t)task->options[LAG].number;
  size_t nodes = longest_window(view, lag), layers = paths_layer_count(view, nodes);
  bool global = settings.localization.radius == 0;
  outcome->spread = (Spread){SPREAD_MEMBERS, n, context_doubles(context, view->size, n)};
  Mark mark = context_mark(context);
  Estimates estimates = estimates_new(context, view, output, n, true, false);
  Ienks s = {.view = view,
             .lag = lag,
             .most_iterations = (size_t)task->options[ITERATIONS].number,
             .runner = runner_new(context, view, n, settings.seed),
             .prior = paths_new(context, view, n, nodes),
             .iterate = paths_new(context, view, n, nodes),
             .inflation = inflation_new(context, view, &settings),
             .rotation = settings.rotate ? rotation_new(context, n) : NULL,
             .health = health_new(view),
             .weights = global ? context_doubles(context, n, n) : NULL,
             .pivots = NEW(context, lapack_int, n),
             .means = context_doubles(context, layers, view->size),
             .mean = context_doubles(context, view->size, 1),
             .std = context_doubles(context, view->size, 1),
             .centre = context_doubles(context, view->timeline->most_per_node, 1)};
  if (context->status)
    return context->status;
  s.analysis = analysis_new(context, s.runner.evaluator, &once, layers);
  if (!context->status && !paths_begin(&s.prior, &s.runner) && !cycle(&s, &estimates, outcome))
    report(context, &s);
  inflation_report(context, s.inflation);
  vector_copy(view->size * n, s.runner.z, outcome->spread.matrix);
  outcome->converged = true;
  outcome->iterations = s.health.analyses;
  outcome->has_log_likelihood = global;
  context_release(context, mark);
  return context->status;
}

static Status check(Context *context, const Task *task) {
  EnsembleSettings s = ensemble_settings(&method_ienks, task);
  if (s.members > MOST_MEMBERS)
    return context_reject(context, "/method/members", "ienks takes at most %d members",
                          MOST_MEMBERS);
  return ensemble_check_localization(context, &method_ienks, task);
}

const Method method_ienks = {
    .name = "ienks",
    .summary = "iterative ensemble Kalman smoother, for strongly nonlinear models",
    .options = options,
    .option_count = COUNT_OF(options),
    .traits = TAKES_BOUNDS | TAKES_HUBER | TAKES_GATING | TAKES_NO_DERIVATIVES | GIVES_MEMBERS,
    .check = check,
    .bytes = bytes,
    .run = run};
