/* Classical Runge-Kutta as four Euler steps, differentiated stage by stage. With s₀ = x,
 *
 *   s_k = x + h a_k f(s_{k−1}) for k = 1, 2, 3,   y = x + Σ w_k (s_k − x) + h a₄ f(s₃).
 *
 * No slope is stored, which halves the traffic through the cache. */
#include "base/vector.h"
#include "models/integrator.h"

enum {
  STAGES = 4,
  TAPE_DOUBLES = 16384, /* the adjoint keeps this many stage values, or two substeps' worth */
  POLL_EVERY = 4096,    /* components advanced between looks at the context */
};

static const double NODE[STAGES] = {0, 0.5, 0.5, 1};
static const double SHARE[STAGES] = {0.5, 0.5, 1, 1.0 / 6}; /* a */
static const double THIRD = 1.0 / 3;                        /* w is ⅓, ⅔ and ⅓ */

typedef struct {
  Function function;
  const Function *euler;
  size_t substeps;
  size_t taped;  /* substeps whose stages the adjoint holds at once */
  size_t levels; /* halvings that bring `substeps` down to that, one checkpoint each */
} Rk4;

/* One call in progress. */
typedef struct {
  const Rk4 *rk4;
  const Function *f;
  Call call; /* the Euler step's */
  double h;
  size_t unpolled;
} Run;

static size_t own_work(const Rk4 *rk4, size_t count) {
  size_t one = padded(rk4->function.inputs), batch = padded(size_mul(rk4->function.inputs, count));
  size_t tangent = size_add(size_mul(3, batch), size_mul(4, one));
  return size_max(tangent, size_mul(one, 4 + STAGES * rk4->taped + rk4->levels));
}

static size_t work(const Function *f, size_t count) {
  const Rk4 *rk4 = (const Rk4 *)f;
  return size_add(own_work(rk4, count), rk4->euler->kind->work(rk4->euler, count));
}

static Run begin(const Function *f, const Call *call, size_t count) {
  const Rk4 *rk4 = (const Rk4 *)f;
  Run run = {.rk4 = rk4, .f = rk4->euler, .call = *call, .h = call->length / (double)rk4->substeps};
  run.call.work += own_work(rk4, count);
  return run;
}

static bool stopped(Run *run, size_t components) {
  run->unpolled += components;
  if (run->unpolled < POLL_EVERY || !run->call.context)
    return false;
  if (context_stopped(run->call.context))
    return true;
  run->unpolled = 0;
  return false;
}

static const Call *at_stage(Run *run, size_t substep, int stage, const double *base) {
  run->call.time = run->call.start + ((double)substep + NODE[stage]) * run->h;
  run->call.length = SHARE[stage] * run->h;
  run->call.base = base;
  return &run->call;
}

/* The base of the last Euler step, from s₁, s₂ and s₃, which are `stride` apart. It may replace s₁.
 */
VECTORIZED static void blend(size_t size, const double *x, const double *stages, size_t stride,
                             double *base) {
#pragma omp simd
  for (size_t i = 0; i < size; i++)
    base[i] = x[i] + THIRD * ((stages[i] - x[i]) + 2 * (stages[stride + i] - x[i]) +
                              (stages[2 * stride + i] - x[i]));
}

/* Writes s₁, s₂ and s₃ in padded batches. */
static void take_stages(Run *run, size_t substep, size_t count, const double *x, double *stages) {
  size_t stride = padded(run->f->inputs * count);
  for (int k = 0; k < STAGES - 1; k++)
    run->f->kind->value(run->f, at_stage(run, substep, k, x), count,
                        k ? stages + (k - 1) * stride : x, stages + k * stride);
}

/* `base` is a batch of scratch, or s₁; y may be x. */
static void complete(Run *run, size_t substep, size_t count, const double *x, const double *stages,
                     double *base, double *y) {
  size_t size = run->f->inputs * count;
  blend(size, x, stages, padded(size), base);
  run->f->kind->value(run->f, at_stage(run, substep, STAGES - 1, base), count,
                      stages + 2 * padded(size), y);
}

/* Runs substeps `first` up to `end` from x to y, with three batches of scratch. */
static void advance(Run *run, size_t first, size_t end, size_t count, const double *x, double *y,
                    double *scratch) {
  for (size_t s = first; s < end && !stopped(run, run->f->inputs * count); s++, x = y) {
    take_stages(run, s, count, x, scratch);
    complete(run, s, count, x, scratch, scratch, y);
  }
}

static void value(const Function *f, const Call *call, size_t count, const double *x, double *y) {
  Run run = begin(f, call, count);
  advance(&run, 0, run.rk4->substeps, count, x, y, call->work);
}

/* y may be NULL. */
static void value_and_tangent(const Function *f, const Call *call, const double *x, size_t count,
                              const double *dx, const double *dp, double *y, double *dy) {
  Run run = begin(f, call, count);
  size_t n = f->inputs, one = padded(n), batch = padded(n * count), substeps = run.rk4->substeps;
  double *stages = call->work, *next = y ? y : stages + 3 * one, *changes = stages + 4 * one;
  for (size_t s = 0; s < substeps && !stopped(&run, batch); s++, x = next, dx = dy) {
    take_stages(&run, s, 1, x, stages);
    for (int k = 0; k < STAGES - 1; k++)
      run.f->kind->tangent(run.f, at_stage(&run, s, k, dx), k ? stages + (k - 1) * one : x, count,
                           k ? changes + (k - 1) * batch : dx, dp, changes + k * batch);
    blend(n * count, dx, changes, batch, changes);
    run.f->kind->tangent(run.f, at_stage(&run, s, STAGES - 1, changes), stages + 2 * one, count,
                         changes + 2 * batch, dp, dy);
    if (y || s + 1 < substeps)
      complete(&run, s, 1, x, stages, stages, next);
  }
}

static void tangent(const Function *f, const Call *call, const double *x, size_t count,
                    const double *dx, const double *dp, double *dy) {
  value_and_tangent(f, call, x, count, dx, dp, NULL, dy);
}

typedef struct {
  const double *costate; /* after the substep that is reversed next */
  double *between;       /* holds it between substeps */
  double *x_bar, *p_bar;
  double *scratch; /* three vectors */
  double *tape;    /* for each taped substep, s₁, s₂, s₃ and then y */
} Reversal;

VECTORIZED static void reverse_substep(Run *run, size_t substep, const double *x,
                                       const double *stages, Reversal *reversal) {
  size_t n = run->f->inputs, one = padded(n);
  const double *costate = reversal->costate;
  double *bars = reversal->scratch, *before = substep ? reversal->between : reversal->x_bar;
  for (int k = STAGES - 1; k > 0; k--) {
    double *bar = bars + (k - 1) * one, weight = k == 2 ? 2 * THIRD : THIRD;
#pragma omp simd
    for (size_t i = 0; i < n; i++)
      bar[i] = weight * costate[i];
    run->f->kind->adjoint(run->f, at_stage(run, substep, k, NULL), stages + (k - 1) * one,
                          k == STAGES - 1 ? costate : bar + one, bar, reversal->p_bar);
  }
#pragma omp simd
  for (size_t i = 0; i < n; i++) {
    double sum = (bars[i] - THIRD * costate[i]) + bars[one + i] + bars[2 * one + i];
    before[i] = substep ? sum : before[i] + sum;
  }
  run->f->kind->adjoint(run->f, at_stage(run, substep, 0, NULL), x, bars, before, reversal->p_bar);
  reversal->costate = before;
}

/* Takes the costate back from substep `end` to `first`, where the state is x. A range too long for
 * the tape is halved, so memory grows as the logarithm of the number of substeps. */
static void reverse(Run *run, size_t first, size_t end, const double *x, double *checkpoints,
                    Reversal *reversal) {
  size_t one = padded(run->f->inputs);
  while (end - first > run->rk4->taped) {
    size_t middle = first + (end - first) / 2;
    advance(run, first, middle, 1, x, checkpoints, reversal->scratch);
    reverse(run, middle, end, checkpoints, checkpoints + one, reversal);
    end = middle;
    if (stopped(run, 0))
      return;
  }
  if (stopped(run, one * (end - first)))
    return;
  for (size_t s = first; s < end; s++) {
    double *stages = reversal->tape + (s - first) * STAGES * one;
    take_stages(run, s, 1, s > first ? stages - one : x, stages);
    if (s + 1 < end)
      complete(run, s, 1, s > first ? stages - one : x, stages, reversal->scratch,
               stages + 3 * one);
  }
  for (size_t s = end; s-- > first;) {
    const double *stages = reversal->tape + (s - first) * STAGES * one;
    reverse_substep(run, s, s > first ? stages - one : x, stages, reversal);
  }
}

static void adjoint(const Function *f, const Call *call, const double *x, const double *y_bar,
                    double *x_bar, double *p_bar) {
  Run run = begin(f, call, 1);
  size_t one = padded(f->inputs);
  Reversal reversal = {.costate = y_bar,
                       .between = call->work,
                       .x_bar = x_bar,
                       .p_bar = p_bar,
                       .scratch = call->work + one,
                       .tape = call->work + 4 * one};
  reverse(&run, 0, run.rk4->substeps, x, reversal.tape + STAGES * run.rk4->taped * one, &reversal);
}

static const FunctionKind rk4_kind = {.work = work,
                                      .value = value,
                                      .tangent = tangent,
                                      .adjoint = adjoint,
                                      .value_and_tangent = value_and_tangent};

const Function *integrator_rk4(Context *context, const Function *euler, size_t substeps) {
  Rk4 *rk4 = NEW(context, Rk4, 1);
  if (!rk4)
    return NULL;
  size_t n = euler->inputs, fitting = TAPE_DOUBLES / STAGES / padded(size_max(n, 1));
  *rk4 = (Rk4){.function = {.kind = &rk4_kind, .inputs = n, .outputs = n, .affine = euler->affine},
               .euler = euler,
               .substeps = substeps,
               .taped = size_min(substeps, size_max(2, fitting))};
  for (size_t left = substeps; left > rk4->taped; left = (left + 1) / 2)
    rk4->levels++;
  return &rk4->function;
}
