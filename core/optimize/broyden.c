#include "optimize/broyden.h"

#include <math.h>

#include "base/vector.h"

/* A step may raise the residual this far above the least so far: the next one learns from it. */
static const double MOST_RISE = 1e3;
/* A pair with only this share outside the span of the others replaces them all. */
static const double LEAST_NOVELTY = 1e-3;
enum { MOST_TRIALS = 30, PATIENCE = 20, MOST_IDLE_RESTARTS = 3 };

typedef struct {
  Context *context;
  const Broyden *broyden;
  double *x, *residual, *step, *change;
  double norm;
  /* A ring of steps s and orthonormal changes y of the residual. The inverse Jacobian takes each y
   * to its s, and is `scale` times the identity elsewhere. */
  double *steps, *changes;
  size_t pairs, held, next;
  double scale;
  double *best, best_norm;
} Solver;

static double dot(const Solver *s, const double *a, const double *b) {
  const Broyden *broyden = s->broyden;
  return broyden->inner ? broyden->inner(broyden->self, a, b) : vector_dot(broyden->size, a, b);
}

static double evaluate(const Solver *s, double *residual) {
  s->broyden->evaluate(s->broyden->self, s->x, residual);
  return vector_finite(s->broyden->size, residual) ? sqrt(dot(s, residual, residual)) : INFINITY;
}

/* Takes from `change` its part along the newest `count` pairs, and from `step` what causes it. */
static void project(const Solver *s, size_t count, double *step, double *change) {
  size_t n = s->broyden->size;
  for (size_t age = count; age >= 1; age--) {
    size_t at = (s->next + s->pairs - age) % s->pairs * n;
    double part = dot(s, s->changes + at, change);
    vector_add(n, -part, s->changes + at, change);
    vector_add(n, -part, s->steps + at, step);
  }
}

static void remember(Solver *s) {
  size_t n = s->broyden->size;
  double *step = s->steps + s->next * n, *change = s->changes + s->next * n;
  double whole = sqrt(dot(s, s->change, s->change));
  s->held = size_min(s->held, s->pairs - 1);
  if (!(whole > 0))
    return;
  vector_copy(n, s->step, step);
  vector_copy(n, s->change, change);
  project(s, s->held, step, change);
  double length = sqrt(dot(s, change, change));
  if (!(length > LEAST_NOVELTY * whole)) {
    s->held = 0;
    length = whole;
    vector_copy(n, s->step, step);
    vector_copy(n, s->change, change);
  }
  vector_scale(n, 1 / length, step);
  vector_scale(n, 1 / length, change);
  s->scale = sqrt(dot(s, s->step, s->step)) / whole;
  s->next = (s->next + 1) % s->pairs;
  s->held++;
}

static bool take_step(Solver *s) {
  size_t n = s->broyden->size;
  vector_zero(n, s->step);
  vector_copy(n, s->residual, s->change);
  project(s, s->held, s->step, s->change);
  vector_add(n, -s->scale, s->change, s->step);
  for (int i = 0; i < MOST_TRIALS && !context_poll(s->context); i++) {
    vector_add(n, 1, s->step, s->x);
    double norm = evaluate(s, s->change);
    if (norm <= MOST_RISE * s->best_norm) {
      for (size_t j = 0; j < n; j++) {
        double fresh = s->change[j];
        s->change[j] -= s->residual[j];
        s->residual[j] = fresh;
      }
      s->norm = norm;
      remember(s);
      return true;
    }
    vector_add(n, -1, s->step, s->x);
    vector_scale(n, 0.1, s->step);
  }
  return false;
}

/* Goes to the best point, forgets the pairs, and limits the length of the next step. */
static void restart(Solver *s, double longest) {
  vector_copy(s->broyden->size, s->best, s->x);
  s->norm = s->best_norm = evaluate(s, s->residual);
  s->scale = fmin(1, longest / s->norm);
  s->held = 0;
}

static BroydenStop iterate(Solver *s) {
  const Broyden *broyden = s->broyden;
  double longest = broyden->first_step > 0 ? broyden->first_step : 1;
  restart(s, longest);
  if (!isfinite(s->norm))
    return BROYDEN_NOT_FINITE;
  double record = s->norm;
  for (size_t iteration = 0, last_gain = 0, idle_restarts = 0;; iteration++) {
    if (broyden->converged(broyden->self, iteration, s->x, s->norm))
      return BROYDEN_CONVERGED;
    if (s->norm < s->best_norm) {
      s->best_norm = s->norm;
      vector_copy(broyden->size, s->x, s->best);
    }
    if (s->norm < 0.99 * record) {
      record = s->norm;
      last_gain = iteration;
      idle_restarts = 0;
    }
    if (iteration >= broyden->max_iterations)
      return BROYDEN_ITERATIONS;
    while (iteration - last_gain > PATIENCE + 2 * s->pairs || !take_step(s)) {
      if (++idle_restarts > MOST_IDLE_RESTARTS || s->context->status)
        return BROYDEN_STALLED;
      restart(s, longest * pow(0.1, (double)idle_restarts));
      if (!isfinite(s->norm))
        return BROYDEN_STALLED;
      last_gain = iteration;
    }
  }
}

BroydenStop broyden_solve(Context *context, const Broyden *broyden, double *x) {
  Mark mark = context_mark(context);
  size_t n = broyden->size, pairs = size_min(broyden->pairs, n);
  Solver s = {.context = context,
              .broyden = broyden,
              .x = x,
              .residual = context_doubles(context, n, 1),
              .step = context_doubles(context, n, 1),
              .change = context_doubles(context, n, 1),
              .steps = context_doubles(context, pairs, n),
              .changes = context_doubles(context, pairs, n),
              .pairs = pairs,
              .best = context_copy(context, x, n, sizeof *x)};
  BroydenStop stop = context->status ? BROYDEN_INTERRUPTED : iterate(&s);
  if (s.best && stop != BROYDEN_CONVERGED)
    vector_copy(n, s.best, x);
  context_release(context, mark);
  return context_poll(context) ? BROYDEN_INTERRUPTED : stop;
}

double broyden_bytes(size_t size, size_t pairs) {
  return sizeof(double) * (2 * (double)size_min(pairs, size) + 4) * (double)size;
}
