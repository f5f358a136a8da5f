/* Classical Runge-Kutta over any tendency, differentiated stage by stage. */
#include "base/vector.h"
#include "models/integrator.h"

enum {
  STAGES = 4,
  TAPE_DOUBLES = 16384, /* the adjoint keeps this many stage values, or two substeps' worth */
  POLL_EVERY = 4096,    /* components advanced between looks at the context */
};

static const double NODE[STAGES] = {0, 0.5, 0.5, 1};
static const double WEIGHT[STAGES] = {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6};

typedef struct {
  Function function;
  const Function *tendency;
  size_t substeps;
  size_t taped;  /* substeps whose stages the adjoint holds at once */
  size_t levels; /* halvings that bring `substeps` down to that, one checkpoint each */
} Rk4;

/* One call in progress. */
typedef struct {
  const Rk4 *rk4;
  const Function *f;
  Call call; /* the tendency's */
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
  return size_add(own_work(rk4, count), rk4->tendency->kind->work(rk4->tendency, count));
}

static Run begin(const Function *f, const Call *call, size_t count) {
  const Rk4 *rk4 = (const Rk4 *)f;
  Run run = {
      .rk4 = rk4, .f = rk4->tendency, .call = *call, .h = call->length / (double)rk4->substeps};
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

static const Call *at_stage(Run *run, size_t substep, int stage) {
  run->call.time = run->call.start + ((double)substep + NODE[stage]) * run->h;
  return &run->call;
}

/* Adds a stage's slope to `sum`, and writes the next stage's state, or after the last the new
 * state, to `next`, which may be x. */
INLINED void take_slope(size_t size, int stage, double h, const double *x, const double *slope,
                        double *sum, double *next) {
  if (stage == 0) {
#pragma omp simd
    for (size_t i = 0; i < size; i++) {
      sum[i] = slope[i];
      next[i] = x[i] + h / 2 * slope[i];
    }
  } else if (stage < STAGES - 1) {
    double ahead = h * NODE[stage + 1];
#pragma omp simd
    for (size_t i = 0; i < size; i++) {
      sum[i] += 2 * slope[i];
      next[i] = x[i] + ahead * slope[i];
    }
  } else {
#pragma omp simd
    for (size_t i = 0; i < size; i++)
      next[i] = x[i] + h / 6 * (sum[i] + slope[i]);
  }
}

/* Runs substeps `first` up to `end` from x to y, with three batches of scratch. */
VECTORIZED static void advance(Run *run, size_t first, size_t end, size_t count, const double *x,
                               double *y, double *scratch) {
  size_t size = run->f->inputs * count;
  double *slope = scratch, *sum = slope + padded(size), *inner = sum + padded(size);
  for (size_t s = first; s < end && !stopped(run, size); s++, x = y)
    for (int stage = 0; stage < STAGES; stage++) {
      run->f->kind->value(run->f, at_stage(run, s, stage), count, stage ? inner : x, slope);
      take_slope(size, stage, run->h, x, slope, sum, stage < STAGES - 1 ? inner : y);
    }
}

static void value(const Function *f, const Call *call, size_t count, const double *x, double *y) {
  Run run = begin(f, call, count);
  advance(&run, 0, run.rk4->substeps, count, x, y, call->work);
}

VECTORIZED static void tangent(const Function *f, const Call *call, const double *x, size_t count,
                               const double *dx, const double *dp, double *dy) {
  Run run = begin(f, call, count);
  size_t n = f->inputs, one = padded(n), batch = padded(n * count), substeps = run.rk4->substeps;
  double *slope = call->work, *sum = slope + one, *inner = sum + one, *y = inner + one;
  double *d_slope = y + one, *d_sum = d_slope + batch, *d_inner = d_sum + batch;
  for (size_t s = 0; s < substeps && !stopped(&run, batch); s++, x = y, dx = dy)
    for (int stage = 0; stage < STAGES; stage++) {
      bool last = stage == STAGES - 1;
      const Call *now = at_stage(&run, s, stage);
      const double *at = stage ? inner : x;
      run.f->kind->tangent(run.f, now, at, count, stage ? d_inner : dx, dp, d_slope);
      take_slope(n * count, stage, run.h, dx, d_slope, d_sum, last ? dy : d_inner);
      if (last && s + 1 == substeps)
        break;
      run.f->kind->value(run.f, now, 1, at, slope);
      take_slope(n, stage, run.h, x, slope, sum, last ? y : inner);
    }
}

typedef struct {
  double *costate, *p_bar;
  double *scratch; /* three vectors */
  double *tape;    /* the state at each stage of each taped substep */
} Reversal;

VECTORIZED static void record_stages(Run *run, size_t first, size_t end, const double *x,
                                     const Reversal *reversal) {
  size_t n = run->f->inputs, one = padded(n), last = STAGES * (end - first) - 1;
  double *slope = reversal->scratch, *sum = slope + one, *tape = reversal->tape;
  vector_copy(n, x, tape);
  for (size_t k = 0; k < last; k++) {
    int stage = (int)(k % STAGES);
    run->f->kind->value(run->f, at_stage(run, first + k / STAGES, stage), 1, tape + k * one, slope);
    const double *start = tape + (k - stage) * one;
    if (k + STAGES > last) /* no later state needs the sum */
      vector_combine(n, 1, start, run->h * NODE[(stage + 1) % STAGES], slope, tape + (k + 1) * one);
    else
      take_slope(n, stage, run->h, start, slope, sum, tape + (k + 1) * one);
  }
}

VECTORIZED static void reverse_substep(Run *run, size_t substep, const double *stages,
                                       const Reversal *reversal) {
  size_t n = run->f->inputs, one = padded(n);
  double *slope_bar = reversal->scratch, *inner_bar = slope_bar + one, *sum = inner_bar + one;
  double *costate = reversal->costate, h = run->h;
#pragma omp simd
  for (size_t i = 0; i < n; i++) {
    slope_bar[i] = h * WEIGHT[STAGES - 1] * costate[i];

    inner_bar[i] = 0;
  }
  for (int stage = STAGES - 1; stage > 0; stage--) {
    run->f->kind->adjoint(run->f, at_stage(run, substep, stage), stages + stage * one, slope_bar,
                          inner_bar, reversal->p_bar);
    double direct = h * WEIGHT[stage - 1], through = h * NODE[stage];
    if (stage > 1) {
#pragma omp simd
      for (size_t i = 0; i < n; i++) {
        slope_bar[i] = direct * costate[i] + through * inner_bar[i];
        sum[i] = stage == STAGES - 1 ? inner_bar[i] : sum[i] + inner_bar[i];
        inner_bar[i] = 0;
      }
    } else {
#pragma omp simd
      for (size_t i = 0; i < n; i++) {
        slope_bar[i] = direct * costate[i] + through * inner_bar[i];
        costate[i] += sum[i] + inner_bar[i];
      }
    }
  }
  run->f->kind->adjoint(run->f, at_stage(run, substep, 0), stages, slope_bar, costate,
                        reversal->p_bar);
}

/* Takes the costate back from substep `end` to `first`, where the state is x. A range too long for
 * the tape is halved, so memory grows as the logarithm of the number of substeps. */
static void reverse(Run *run, size_t first, size_t end, const double *x, double *checkpoints,
                    const Reversal *reversal) {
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
  record_stages(run, first, end, x, reversal);
  for (size_t s = end; s-- > first;)
    reverse_substep(run, s, reversal->tape + (s - first) * STAGES * one, reversal);
}

static void adjoint(const Function *f, const Call *call, const double *x, const double *y_bar,
                    double *x_bar, double *p_bar) {
  Run run = begin(f, call, 1);
  size_t one = padded(f->inputs);
  Reversal reversal = {.costate = call->work,
                       .p_bar = p_bar,
                       .scratch = call->work + one,
                       .tape = call->work + 4 * one};
  vector_copy(f->inputs, y_bar, reversal.costate);
  reverse(&run, 0, run.rk4->substeps, x, reversal.tape + STAGES * run.rk4->taped * one, &reversal);
  vector_add(f->inputs, 1, reversal.costate, x_bar);
}

static const FunctionKind rk4_kind = {
    .work = work, .value = value, .tangent = tangent, .adjoint = adjoint};

const Function *integrator_rk4(Context *context, const Function *tendency, size_t substeps) {
  Rk4 *rk4 = NEW(context, Rk4, 1);
  if (!rk4)
    return NULL;
  size_t n = tendency->inputs, fitting = TAPE_DOUBLES / STAGES / padded(size_max(n, 1));
  *rk4 =
      (Rk4){.function = {.kind = &rk4_kind, .inputs = n, .outputs = n, .affine = tendency->affine},
            .tendency = tendency,
            .substeps = substeps,
            .taped = size_min(substeps, size_max(2, fitting))};
  for (size_t left = substeps; left > rk4->taped; left = (left + 1) / 2)
    rk4->levels++;
  return &rk4->function;
}
