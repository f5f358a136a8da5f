/* The bootstrap particle filter (Gordon, Salmond and Smith, 1993): members run with their own model
 * error, and are weighted by the likelihood of the observations. When the weights have become
 * uneven they are resampled systematically.
 *
 * Copies of a member part again only through model error. So without any, or with parameters, which
 * have none, they are jittered by Liu and West's kernel, which keeps the mean and the covariance.
 */
#include "base/report.h"
#include "base/vector.h"
#include "diagnose/forecast.h"
#include "methods/ensemble/estimates.h"
#include "methods/ensemble/health.h"
#include "methods/ensemble/options.h"
#include "methods/iterative/paths.h"
#include "posterior/gate.h"

enum {
  DEFAULT_PARTICLES = 1000,
  KERNEL_TERMS = 4,  /* members whose anomalies are mixed into one jitter */
  FEW_EFFECTIVE = 5, /* members, which say next to nothing of a spread */
};
/* The usual threshold on the effective number of members, as a part of them all. */
#define RESAMPLING_PART 0.5

static const Option options[] = {
    {"members", OPTION_INTEGER, .min = 2, .max = 1e8, .fallback = NAN,
     .help = "number of particles; by default the background's own, or 1,000"},
    SEED_OPTION,
};

extern const Method method_particle_filter;

typedef struct {
  const View *view;
  Runner runner;
  double *weights; /* they sum to 1 */
  bool even;
  size_t *parents;
  double *misfits, *column, *spread, *logs, *mean;
  size_t analyses, resamplings, lost, collapses;
  double least_effective, first_collapse;
} Particles;

static size_t particle_count(const Task *task) {
  bool stated = task->options[0].given || task->view->problem->background.members;
  return stated ? ensemble_settings(&method_particle_filter, task).members : DEFAULT_PARTICLES;
}

static double bytes(const Task *task) {
  const View *view = task->view;
  size_t n = particle_count(task);
  double running = runner_bytes(view, n, task->threads) + estimates_bytes(view, true, false) +
                   8 * ((double)n + 1) * ((double)view->timeline->most_per_node + 3) +
                   8 * (double)view->size;
  return 8 * (double)view->size * (double)n +
         fmax(running, forecast_bytes(view, SPREAD_MEMBERS, n));
}

/* Returns the members with even weights: themselves, or a systematic sample in runner->next. */
static double *sample_evenly(Particles *p, double offset) {
  Runner *r = &p->runner;
  size_t n = r->members, last = n - 1;
  if (p->even)
    return r->z;
  while (last && p->weights[last] == 0)
    last--;
  double reached = p->weights[0];
  for (size_t j = 0, parent = 0; j < n; j++) {
    while (parent < last && reached <= ((double)j + offset) / (double)n)
      reached += p->weights[++parent];
    p->parents[j] = parent;
  }
  for (size_t i = 0; i < p->view->size; i++)
    for (size_t j = 0; j < n; j++)
      r->next[i * n + j] = r->z[i * n + p->parents[j]];
  return r->next;
}

/* z = mean + √(1 - h²) anomalies + h ε. Each ε mixes a few random anomalies, and so has their
 * covariance with no matrix. The bandwidth h is Silverman's. */
static void jitter(Particles *p, double *sample) {
  Runner *r = &p->runner;
  size_t n = r->members, size = p->view->size;
  double h = pow(4 / ((double)n * ((double)size + 2)), 1 / ((double)size + 4));
  members_centre(size, n, sample, 1, sample, p->mean);
  vector_combine(size * n, sqrt(1 - h * h), sample, 0, sample, r->z);
  for (size_t term = 0; term < KERNEL_TERMS; term++) {
    random_normals(&r->random, n, p->logs);
    for (size_t j = 0; j < n; j++)
      p->parents[j] = size_min((size_t)(random_uniform(&r->random) * (double)n), n - 1);
    for (size_t i = 0; i < size; i++)
      for (size_t j = 0; j < n; j++)
        r->z[i * n + j] += h / sqrt(KERNEL_TERMS) * p->logs[j] * sample[i * n + p->parents[j]];
  }
  members_shift(size, n, p->mean, 1, r->z);
  view_clamp(p->view, n, r->z);
}

static void resample(Particles *p) {
  Runner *r = &p->runner;
  if (p->even)
    return;
  double *sample = sample_evenly(p, random_uniform(&r->random));
  if (!noise_rank(p->view) || p->view->estimated_count)
    jitter(p, sample);
  else
    vector_copy(p->view->size * r->members, sample, r->z);
  vector_fill(r->members, 1 / (double)r->members, p->weights);
  p->even = true;
  p->resamplings++;
}

/* Multiplies the weights by exp(logs). Returns the logarithm of their sum before it is made 1. */
static double reweigh(Particles *p) {
  size_t n = p->runner.members;
  double largest = -INFINITY, sum = 0;
  for (size_t j = 0; j < n; j++) {
    p->logs[j] =
        p->weights[j] > 0 && isfinite(p->logs[j]) ? p->logs[j] + log(p->weights[j]) : -INFINITY;
    largest = fmax(largest, p->logs[j]);
  }
  if (isinf(largest))
    return largest;
  for (size_t j = 0; j < n; j++)
    sum += p->weights[j] = exp(p->logs[j] - largest);
  vector_scale(n, 1 / sum, p->weights);
  p->even = false;
  return largest + log(sum);
}

/* A member that the model cannot run gets no weight. */
static Status forecast(Particles *p, size_t node, Outcome *outcome) {
  Runner *r = &p->runner;
  const View *view = p->view;
  size_t n = r->members;
  double *z = runner_advance(r, node);
  random_normals(&r->random, noise_rank(view) * n, r->draws);
  noise_add_root(r->evaluator, node, n, r->draws, z);
  if (context_poll(r->context))
    return r->context->status;
  if (!vector_finite(view->size * n, z)) {
    vector_zero(n, p->logs);
    for (size_t j = 0; j < n; j++)
      for (size_t i = 0; i < view->size; i++)
        p->logs[j] = isfinite(z[i * n + j]) ? p->logs[j] : NAN;
    for (size_t j = 0; j < n; j++)
      p->lost += isnan(p->logs[j]);
    double survival = reweigh(p);
    if (isinf(survival))
      return advance_check(r->context, r->evaluator, node, n, z);
    outcome->log_likelihood += survival;
    resample(p);
  }
  view_clamp(view, n, r->z);
  return STATUS_OK;
}

static double effective_count(const Particles *p) {
  return 1 / vector_dot(p->runner.members, p->weights, p->weights);
}

/* `sample` is the forecast with even weights. */
static void gate(Particles *p, size_t node, const double *sample) {
  Runner *r = &p->runner;
  size_t n = r->members, count = observations_at(r->evaluator, node).count;
  members_departures(r->evaluator, node, n, sample, p->misfits);
  members_centre(count, n, p->misfits, 1 / sqrt((double)n - 1), p->misfits, p->column);
  matrix_row_norms(count, n, p->misfits, p->spread);
  observations_gate(r->evaluator, node, p->column, p->spread);
}

static Status observe(Particles *p, size_t node, size_t stride, Outcome *outcome) {
  Runner *r = &p->runner;
  size_t n = r->members, count = observations_at(r->evaluator, node).count;
  double time = view_node(p->view, node).time;
  misfit(r->evaluator, node, n, r->z, p->misfits);
  for (size_t j = 0; j < n; j++) {
    for (size_t i = 0; i < count; i++)
      p->column[i] = p->misfits[i * n + j];
    p->logs[j] = -misfit_cost(r->evaluator, node, p->column);
  }
  double log_density = reweigh(p) - misfit_log_scale(r->evaluator, node);
  if (context_poll(r->context))
    return r->context->status;
  if (!isfinite(log_density))
    return context_fail(r->context, STATUS_FAILED,
                        "the weights have collapsed: no member can give the values at time %s",
                        report_time(r->context, time).text);
  outcome->log_likelihood += log_density;
  double effective = effective_count(p);
  p->least_effective = fmin(p->least_effective, effective);
  if (effective < FEW_EFFECTIVE && !p->collapses++)
    p->first_collapse = time;
  if (p->analyses++ % stride == 0)
    context_progress(
        r->context,
        &(Progress){p->analyses, NAN, NAN, {{"time", time}, {"effective_members", effective}}});
  return STATUS_OK;
}

static void report(Context *context, const Particles *p) {
  report_number(context, "diagnostics/resamplings", (double)p->resamplings);
  report_number(context, "diagnostics/least_effective_members", p->least_effective);
  if (p->collapses)
    context_warn(context,
                 "the weights collapsed in %zu of %zu analyses, first at time %s: as few as %.3g "
                 "members counted, so the estimate and its errors are unreliable. Try more members "
                 "or a larger model_error, or an ensemble Kalman method",
                 p->collapses, p->analyses, report_time(context, p->first_collapse).text,
                 p->least_effective);
  if (p->lost)
    context_warn(context, "the model could not run a member %zu times; those got no weight",
                 p->lost);
}

static Status run(Context *context, const Task *task, const Output *output, Outcome *outcome) {
  /* Estimates come from the midpoints of the strata, so that none disturbs the random numbers. */
  static const double MIDPOINT = 0.5;
  const View *view = task->view;
  size_t n = particle_count(task), values = view->timeline->most_per_node;
  outcome->spread = (Spread){SPREAD_MEMBERS, n, context_doubles(context, view->size, n)};
  Mark mark = context_mark(context);
  Estimates estimates = estimates_new(context, view, output, n, true, false);
  Particles p = {
      .view = view,
      .runner = runner_new(context, view, n, ensemble_settings(&method_particle_filter, task).seed),
      .weights = context_doubles(context, n, 1),
      .even = true,
      .parents = NEW(context, size_t, n),
      .misfits = context_doubles(context, values, n),
      .column = context_doubles(context, values, 1),
      .spread = context_doubles(context, values, 1),
      .logs = context_doubles(context, n, 1),
      .mean = context_doubles(context, view->size, 1),
      .least_effective = (double)n};
  Runner *r = &p.runner;
  if (context->status || members_draw_first(context, r->evaluator, &r->random, n, r->draws, r->z))
    return context->status;
  vector_fill(n, 1 / (double)n, p.weights);
  size_t stride = health_new(view).stride;
  for (size_t node = view->first_node; node <= view->last_node; node++) {
    if (node > view->first_node && forecast(&p, node - 1, outcome))
      return context->status;
    double *sample = sample_evenly(&p, MIDPOINT);
    estimates_see_forecast(&estimates, node, sample);
    bool observed = observations_at(r->evaluator, node).count;
    if (observed && view_gates(view))
      gate(&p, node, sample);
    if (observed && !observe(&p, node, stride, outcome))
      sample = sample_evenly(&p, MIDPOINT);
    if (context->status || estimates_hand_out(&estimates, node, sample, NULL))
      return context->status;
    if (node == view->last_node || (observed && effective_count(&p) < RESAMPLING_PART * (double)n))
      resample(&p);
  }
  vector_copy(view->size * n, r->z, outcome->spread.matrix);
  report(context, &p);
  outcome->converged = outcome->has_log_likelihood = true;
  outcome->iterations = p.analyses;
  context_release(context, mark);
  return context->status;
}

const Method method_particle_filter = {
    .name = "particle_filter",
    .summary = "weighted members, for a few unknowns with any distribution",
    .options = options,
    .option_count = COUNT_OF(options),
    .traits = TAKES_BOUNDS | TAKES_HUBER | TAKES_GATING | TAKES_DISTRIBUTIONS |
              TAKES_NO_DERIVATIVES | GIVES_MEMBERS,
    .bytes = bytes,
    .run = run};
