#include "methods/mcmc/chains.h"

#include <lapacke.h>

#include "base/parallel.h"
#include "base/vector.h"
#include "sample/nuts.h"

enum { ROUNDS_OF_SAMPLING = 10, START_TRIES = 40 };
/* Warm-up in eighths. The draws of the second and the third stage each correct the scaling. */
static const size_t STAGE_ENDS[] = {1, 3, 7, 8};
/* Draws correct T's correlations too if there are this many for each entry, up to this size. */
enum { DRAWS_AN_ENTRY = 15, MOST_CORRELATED = 100 };
/* The scaling in use counts as this many draws. */
#define PRIOR_DRAWS 5.0

typedef struct {
  const Scaling *scaling;
  Density *density;
  Chain *chain;
  StepTuner tuner;
  double *x, *gradient;
  double *mean, *products; /* of y over this stage: all pairs, or else the squares */
  size_t divergences, saturations, gradients;
  bool started;
} Walker;

typedef struct {
  Context *context;
  const SamplerSettings *settings;
  Scaling *scaling;
  Sample *sample;
  Walker *walkers;
  size_t first, end; /* the iterations of this round, counted through the warm-up */
  size_t rounds;
} Chains;

static size_t product_count(size_t size) {
  return size <= MOST_CORRELATED ? size * size : size;
}

double sample_bytes(const View *view, const SamplerSettings *s) {
  return 8 * (double)s->chains * (double)s->draws * ((double)density_size(view) + 3);
}

double chains_bytes(const View *view, const SamplerSettings *s) {
  size_t n = density_size(view);
  return (double)s->chains * (sizeof(Walker) + density_bytes(view) + chain_bytes(n) +
                              8 * (3 * (double)n + (double)product_count(n)));
}

static double cost(void *self, const double *y, double *gradient) {
  Walker *w = self;
  scaling_apply(w->scaling, y, w->x);
  double value = density_cost(w->density, w->x, w->gradient);
  scaling_adjoint(w->scaling, w->gradient, gradient);
  return value;
}

/* From a draw of the normal approximation, drawn in until it has a density that is not far below.
 */
static void start_walker(Walker *w, double centre_cost) {
  static const double WORST_COST_AN_ENTRY = 10;
  Chain *c = w->chain;
  for (int k = 0; k <= START_TRIES && !w->started; k++) {
    random_normals(&c->random, c->target.size, c->at.y);
    vector_scale(c->target.size, k < START_TRIES ? pow(M_SQRT1_2, k) : 0, c->at.y);
    w->started =
        chain_settle(c) && c->at.cost <= centre_cost + WORST_COST_AN_ENTRY * (double)c->target.size;
  }
}

/* Welford's recurrence. */
static void learn(Walker *w, size_t before) {
  size_t n = w->scaling->size;
  double *change = w->x, count = (double)before + 1, weight = (count - 1) / count;
  vector_combine(n, 1, w->chain->at.y, -1, w->mean, change);
  vector_add(n, 1 / count, change, w->mean);
  for (size_t i = 0; i < n; i++)
    if (n <= MOST_CORRELATED)
      vector_add(n, weight * change[i], change, w->products + i * n);
    else
      w->products[i] += weight * change[i] * change[i];
}

static void keep(Walker *w, Transition t, Sample *sample, size_t place) {
  scaling_apply(w->scaling, w->chain->at.y, sample->x + place * sample->size);
  sample->log_density[place] = -w->chain->at.cost;
  sample->energy[place] = t.energy;
  sample->diverged[place] = t.diverged;
  w->divergences += t.diverged;
  w->saturations += t.saturated;
}

static void walk(void *self, size_t index, size_t worker) {
  const Chains *c = self;
  Walker *w = &c->walkers[index];
  size_t warmup = c->settings->warmup;
  (void)worker;
  for (size_t i = c->first; i < c->end && !context_stopped(c->context); i++) {
    Transition t = chain_move(w->chain);
    w->gradients += t.steps;
    if (i >= warmup) {
      keep(w, t, c->sample, index * c->settings->draws + i - warmup);
      continue;
    }
    w->chain->step = tuner_learn(&w->tuner, t.acceptance);
    learn(w, i - c->first);
  }
}

static void run_round(Chains *c, size_t end) {
  size_t count = c->settings->chains;
  c->end = end;
  parallel_for(c->context, count, walk, c);
  double mean_cost = 0, divergences = 0;
  for (const Walker *w = c->walkers; w < c->walkers + count; w++) {
    mean_cost += w->chain->at.cost / (double)count;
    divergences += (double)w->divergences;
  }
  size_t warm = size_min(end, c->settings->warmup);
  if (!context_poll(c->context))
    context_progress(c->context, &(Progress){.iteration = ++c->rounds,
                                             .cost = mean_cost,
                                             .gradient_norm = NAN,
                                             .extra = {{"warmup", (double)warm},
                                                       {"draws", (double)(end - warm)},
                                                       {"divergences", divergences}}});
}

/* T ← T C and y ← C⁻¹ y, for a lower triangular C. */
static void correct_fully(Chains *c, const double *factor) {
  Scaling *s = c->scaling;
  size_t n = s->size;
  for (double *row = s->root; row < s->root + n * n; row += n)
    for (size_t j = 0; j < n; j++) {
      row[j] *= factor[j * n + j];
      for (size_t k = j + 1; k < n; k++)
        row[j] += row[k] * factor[k * n + j];
    }
  for (Walker *w = c->walkers; w < c->walkers + c->settings->chains; w++)
    for (size_t i = 0; i < n; i++)
      w->chain->at.y[i] =
          (w->chain->at.y[i] - vector_dot(i, factor + i * n, w->chain->at.y)) / factor[i * n + i];
}

static void correct_entry(Chains *c, size_t j, double std) {
  Scaling *s = c->scaling;
  for (size_t i = 0; i < (s->dense ? s->size : 1); i++)
    s->root[i * s->size + j] *= std;
  for (Walker *w = c->walkers; w < c->walkers + c->settings->chains; w++)
    w->chain->at.y[j] /= std;
}

/* By the covariance within the chains, which lies in the first one's products afterwards. */
static void correct_scaling(Chains *c) {
  size_t n = c->scaling->size, chains = c->settings->chains, count = product_count(n);
  size_t stride = n <= MOST_CORRELATED ? n + 1 : 1;
  double *covariance = c->walkers->products, draws = (double)(chains * (c->end - c->first - 1));
  for (size_t k = 1; k < chains; k++)
    vector_add(count, 1, c->walkers[k].products, covariance);
  for (size_t j = 0; j < n; j++)
    covariance[j * stride] += PRIOR_DRAWS * fmin(1, covariance[j * stride] / draws + 1e-3);
  vector_scale(count, 1 / (draws + PRIOR_DRAWS), covariance);
  if (!vector_finite(count, covariance))
    return;
  if (n > MOST_CORRELATED || draws < DRAWS_AN_ENTRY * (double)n)
    for (size_t j = 0; j < n; j++)
      correct_entry(c, j, sqrt(covariance[j * stride]));
  else if (!LAPACKE_dpotrf_work(LAPACK_COL_MAJOR, 'U', (int)n, covariance, (int)n))
    correct_fully(c, covariance);
}

static void warm_up(Chains *c) {
  const SamplerSettings *s = c->settings;
  size_t n = c->scaling->size, stages = COUNT_OF(STAGE_ENDS);
  double step = c->walkers->chain->step;
  for (size_t stage = 0; stage < stages && !c->context->status; stage++) {
    for (Walker *w = c->walkers; w < c->walkers + s->chains; w++) {
      w->tuner = tuner_new(s->acceptance, w->chain->step = step);
      vector_zero(n, w->mean);
      vector_zero(product_count(n), w->products);
    }
    run_round(c, s->warmup * STAGE_ENDS[stage] / STAGE_ENDS[stages - 1]);
    if (stage > 0 && stage + 1 < stages && !c->context->status)
      correct_scaling(c);
    c->first = c->end;
    double log_step = 0;
    for (Walker *w = c->walkers; w < c->walkers + s->chains; w++) {
      log_step += w->tuner.mean_log_step / (double)s->chains;
      chain_settle(w->chain);
    }
    step = exp(log_step);
  }
  for (Walker *w = c->walkers; w < c->walkers + s->chains; w++)
    w->chain->step = c->sample->step = step;
}

static void open_walker(Chains *c, const View *view, Random *seeds, Walker *w) {
  Context *context = c->context;
  size_t n = c->scaling->size;
  *w = (Walker){
      .scaling = c->scaling,
      .density = density_new(context, view),
      .chain = chain_new(context, (Target){n, cost, w},
                         random_seeded((uint64_t)(random_uniform(seeds) * 0x1p53), RANDOM_METHOD)),
      .x = context_doubles(context, n, 1),
      .gradient = context_doubles(context, n, 1),
      .mean = context_doubles(context, n, 1),
      .products = context_doubles(context, product_count(n), 1)};
  if (!context->status && chain_settle(w->chain))
    start_walker(w, w->chain->at.cost);
  if (!context_poll(context) && !w->started)
    context_fail(context, STATUS_FAILED, "no chain can start near the most probable point");
}

Status chains_run(Context *context, const View *view, const SamplerSettings *s, Scaling *scaling,
                  Sample *sample) {
  size_t total = size_mul(s->chains, s->draws);
  *sample = (Sample){.chains = s->chains,
                     .draws = s->draws,
                     .size = scaling->size,
                     .x = context_doubles(context, total, scaling->size),
                     .log_density = context_doubles(context, total, 1),
                     .energy = context_doubles(context, total, 1),
                     .diverged = context_doubles(context, total, 1)};
  Mark mark = context_mark(context);
  Chains c = {context, s, scaling, sample, NEW(context, Walker, s->chains), 0, 0, 0};
  Random seeds = random_seeded(s->seed, RANDOM_METHOD);
  for (size_t k = 0; k < s->chains && !context->status; k++)
    open_walker(&c, view, &seeds, &c.walkers[k]);
  if (!context->status)
    warm_up(&c);
  for (size_t round = 1; round <= ROUNDS_OF_SAMPLING && !context->status; round++) {
    run_round(&c, s->warmup + s->draws * round / ROUNDS_OF_SAMPLING);
    c.first = c.end;
  }
  for (size_t k = 0; k < s->chains && !context->status; k++) {
    sample->divergences += c.walkers[k].divergences;
    sample->saturations += c.walkers[k].saturations;
    sample->gradients += c.walkers[k].gradients;
  }
  context_release(context, mark);
  return context->status;
}
