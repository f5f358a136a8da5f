/* The ensemble smoother with multiple data assimilation (Emerick and Reynolds, 2013). Each of K
 * rounds runs the members over the whole window, and updates their paths with all the observations
 * at once, perturbed and with K times their error variance. A linear problem so gets its posterior,
 * and a nonlinear one is linearised K times on the way there. */
#include "base/report.h"
#include "base/vector.h"
#include "diagnose/forecast.h"
#include "methods/ensemble/estimates.h"
#include "methods/ensemble/local.h"
#include "methods/ensemble/options.h"
#include "methods/ensemble/robust.h"
#include "methods/iterative/paths.h"
#include "posterior/rounding.h"

enum { ITERATIONS, DEFAULT_ITERATIONS = 4 };
/* The members' mean squared misfit is about 1 in the posterior. Past twice that, and four of its
 * standard deviations by chance, they do not fit. */
#define POOR_MISFIT 2.0
#define CHANCE_DEVIATIONS 4.0

static const Option options[] = {
    [ITERATIONS] = {"iterations", OPTION_INTEGER, .min = 1, .max = 1e4,
                    .fallback = DEFAULT_ITERATIONS, .help = "how often the data are assimilated"},
    MEMBERS_OPTION,
    LOCALIZATION_OPTIONS,
    SEED_OPTION,
};

extern const Method method_esmda;

/* A view for which the local analysis makes room for all the window's values at once. */
typedef struct {
  View view;
  Timeline timeline;
} Pooled;

static const View *pool(const View *view, Pooled *room) {
  *room = (Pooled){*view, *view->timeline};
  room->timeline.most_per_node = view_value_count(view);
  room->view.timeline = &room->timeline;
  return &room->view;
}

static LocalShape shape_of(const View *view, const EnsembleSettings *s) {
  return (LocalShape){s->members, s->members, paths_layer_count(view, node_count(view)),
                      s->localization};
}

static double bytes(const Task *task) {
  const View *view = task->view;
  EnsembleSettings s = ensemble_settings(&method_esmda, task);
  size_t n = s.members, values = view_value_count(view);
  LocalShape shape = shape_of(view, &s);
  Pooled pooled;
  double running =
      paths_bytes(view, n, node_count(view)) + runner_bytes(view, n, task->threads) +
      estimates_bytes(view, false, false) +
      (view_reweights(view) ? robust_analysis_bytes(view, n) : 0) +
      16 * (double)values * (double)n +
      (s.localization.radius > 0 ? local_bytes(pool(view, &pooled), &shape, task->threads)
                                 : transform_bytes(values, n));
  return ensemble_kept_bytes(view, &s) + fmax(running, forecast_bytes(view, SPREAD_MEMBERS, n));
}

typedef struct {
  Runner runner;
  Paths paths;
  Transform *transform; /* either this or `local` */
  Local *local;
  RobustAnalysis *robust;        /* NULL if all errors are normal */
  double *mean;                  /* of a node's misfits */
  double *misfits, *innovations; /* values × members */
  double mean_square;            /* of the misfits */
  bool lost_digits;
} Esmda;

/* Each value is weighed against the members' spread alone. */
static void reweigh(Esmda *s, size_t node, size_t count, double *misfits) {
  size_t n = s->runner.members;
  double root = sqrt((double)n - 1);
  members_centre(count, n, misfits, 1 / root, misfits, s->mean);
  robust_analysis_weigh(s->robust, node, NULL, misfits, s->mean);
  members_shift(count, n, s->mean, root, misfits);
}

/* Hands the members out if there are `estimates`. */
static Status run_members(Esmda *s, Estimates *estimates) {
  Runner *r = &s->runner;
  const View *view = r->evaluator->view;
  for (size_t node = view->first_node; node <= view->last_node; node++) {
    if (paths_run(&s->paths, r, node))
      return r->context->status;
    Observations seen = observations_at(r->evaluator, node);
    double *misfits = s->misfits + seen.offset * r->members;
    members_departures(r->evaluator, node, r->members, r->z, misfits);
    if (misfit_check(r->context, r->evaluator, node, r->members, misfits) ||
        (estimates && estimates_hand_out(estimates, node, r->z, NULL)))
      return r->context->status;
    departure_whiten(r->evaluator, node, r->members, misfits);
    if (s->robust && seen.count)
      reweigh(s, node, seen.count, misfits);
  }
  s->mean_square = pow(vector_norm(view_value_count(view) * r->members, s->misfits), 2) /
                   (double)(r->members * size_max(view_present_count(view), 1));
  return STATUS_OK;
}

static Status update(Esmda *s, size_t rounds) {
  Runner *r = &s->runner;
  const View *view = r->evaluator->view;
  size_t n = r->members, values = view_value_count(view);
  double scale = 1 / sqrt((double)n - 1), tempered = scale / sqrt((double)rounds);
  members_draw(r->context, &r->random, values, n, s->innovations);
  vector_combine(values * n, scale, s->innovations, -tempered, s->misfits, s->innovations);
  members_centre(values, n, s->misfits, tempered, s->misfits, NULL);
  for (size_t i = 0; i < values; i++)
    s->lost_digits = s->lost_digits || vector_norm(n, s->misfits + i * n) > TOO_SHARP;
  Evidence evidence = {values, n, s->misfits, n, s->innovations};
  RecordRange range = view_records(view);
  Observations all = {range.begin, (size_t)(range.end - range.begin), 0, values};
  bool factored = s->local ? local_analyse(s->local, &all,
                                           &(LocalWork){&evidence, s->paths.layers, s->paths.count})
                           : transform_prepare(s->transform, &evidence);
  if (!factored && !context_poll(r->context))
    return context_fail(r->context, STATUS_FAILED,
                        "the ensemble is too far from the observations for an analysis");
  for (size_t k = 0; s->transform && k < s->paths.count && !context_poll(r->context); k++)
    transform_apply(s->transform, view->size, s->paths.layers[k]);
  view_clamp(view, n, s->paths.layers[0]);
  return r->context->status;
}

static void judge(Context *context, const Esmda *s) {
  double values = (double)view_present_count(s->runner.evaluator->view);
  if (s->lost_digits)
    warn_of_sharp_update(context);
  if (s->mean_square > POOR_MISFIT * (1 + CHANCE_DEVIATIONS * sqrt(2 / values)))
    context_warn(context,
                 "the members do not fit the observations: their mean squared misfit is %.3g, "
                 "where about 1 is expected. Try more iterations or members, or larger errors",
                 s->mean_square);
}

static Status run(Context *context, const Task *task, const Output *output, Outcome *outcome) {
  const View *view = task->view;
  EnsembleSettings settings = ensemble_settings(&method_esmda, task);
  size_t n = settings.members, values = view_value_count(view);
  size_t rounds = values ? (size_t)task->options[ITERATIONS].number : 0;
  outcome->spread = (Spread){SPREAD_MEMBERS, n, context_doubles(context, view->size, n)};
  Mark mark = context_mark(context);
  Pooled pooled;
  LocalShape shape = shape_of(view, &settings);
  bool localised = settings.localization.radius > 0;
  Estimates estimates = estimates_new(context, view, output, n, false, false);
  Esmda s = {.runner = runner_new(context, view, n, settings.seed),
             .paths = paths_new(context, view, n, node_count(view)),
             .transform = localised ? NULL : transform_new(context, values, n),
             .local = localised ? local_new(context, pool(view, &pooled), &shape) : NULL,
             .misfits = context_doubles(context, values, n),
             .innovations = context_doubles(context, values, n)};
  if (!context->status && view_reweights(view)) {
    s.robust = robust_analysis_new(context, s.runner.evaluator, n);
    s.mean = context_doubles(context, view->timeline->most_per_node, 1);
  }
  if (context->status || paths_begin(&s.paths, &s.runner))
    return context->status;
  for (size_t node = view->first_node; node < view->last_node && !context_poll(context); node++)
    paths_extend(&s.paths, &s.runner);
  for (size_t round = 0; round <= rounds; round++) {
    if (context->status || run_members(&s, round == rounds ? &estimates : NULL))
      return context->status;
    context_progress(context, &(Progress){round + 1, NAN, NAN, {{"misfit", s.mean_square}}});
    if (round < rounds)
      update(&s, rounds);
  }
  judge(context, &s);
  vector_copy(view->size * n, s.runner.z, outcome->spread.matrix);
  outcome->converged = true;
  outcome->iterations = rounds;
  context_release(context, mark);
  return context->status;
}

static Status check(Context *context, const Task *task) {
  return ensemble_check_localization(context, &method_esmda, task);
}

const Method method_esmda = {
    .name = "esmda",
    .summary = "ensemble smoother with multiple data assimilation, for calibration",
    .options = options,
    .option_count = COUNT_OF(options),
    .traits = TAKES_BOUNDS | TAKES_HUBER | TAKES_NO_DERIVATIVES | GIVES_MEMBERS,
    .check = check,
    .bytes = bytes,
    .run = run};
