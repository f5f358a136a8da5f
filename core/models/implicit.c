/* The stages solve Y = x + h (A ⊗ I) f(Y) by Newton's method to rounding, and the last is the new
 * state, so the implicit function theorem gives the derivatives. A substep on which Newton's method
 * fails is taken in two halves; value, tangent and adjoint all make the same choices. */
#include "models/implicit.h"

#include <math.h>

#include "base/vector.h"
#include "models/radau.h"

enum { MOST_ITERATIONS = 40, MOST_RETREATS = 6, MOST_HALVINGS = 20, MOST_FAILURES = 2000 };

/* Newton's method squares the error, so after a correction this small only rounding is left. */
static const double CONVERGED = 1e-9;
/* Corrections this small beside the largest component, once they stop shrinking, are noise. */
static const double NOISE = 1e-11;

typedef struct {
  Function function;
  const Function *tendency;
  Band band;
  size_t parameter_count, substeps;
  size_t levels; /* checkpoints that the adjoint may hold */
} Implicit;

/* One call in progress. */
typedef struct {
  Radau radau;
  size_t n;
  double *slopes, *correction, *earlier; /* one state a stage each */
  double *zero, *state, *parameters, *checkpoints;
  size_t parameter_count, failures;
  /* A tangent's batch, advanced along with the state. */
  size_t count;
  double *changes;
  const double *dp;
} Run;

/* A number of substeps, or if `halvings` is not 0 a part of one. */
typedef struct {
  double time, length;
  size_t substeps, halvings;
} Interval;

static size_t own_work(const Implicit *implicit) {
  size_t n = implicit->function.inputs;
  return size_add(size_mul(4 * RADAU_STAGES + 2 + implicit->levels, padded(n)),
                  padded(implicit->parameter_count));
}

static size_t work(const Function *f, size_t count) {
  const Implicit *implicit = (const Implicit *)f;
  const Function *tendency = implicit->tendency;
  (void)count;
  return size_add(size_add(own_work(implicit), radau_work(tendency, &implicit->band)),
                  tendency->kind->work(tendency, radau_batch(&implicit->band)));
}

static Run begin(const Function *f, const Call *call) {
  const Implicit *implicit = (const Implicit *)f;
  size_t one = padded(f->inputs), all = RADAU_STAGES * one;
  Run run = {.radau = {.f = implicit->tendency,
                       .band = &implicit->band,
                       .call = *call,
                       .stages = call->work,
                       .work = call->work + own_work(implicit)},
             .n = f->inputs,
             .slopes = call->work + all,
             .correction = call->work + 2 * all,
             .earlier = call->work + 3 * all,
             .zero = call->work + 4 * all,
             .state = call->work + 4 * all + one,
             .checkpoints = call->work + 4 * all + 2 * one,
             .parameters = call->work + 4 * all + (2 + implicit->levels) * one,
             .parameter_count = implicit->parameter_count};
  run.radau.call.work = run.radau.work + radau_work(implicit->tendency, &implicit->band);
  vector_zero(f->inputs, run.zero);
  return run;
}

static bool given_up(const Run *run) {
  const Context *context = run->radau.call.context;
  return run->failures > MOST_FAILURES || (context && context_stopped(context));
}

static bool take_slopes(Run *run) {
  const Radau *radau = &run->radau;
  for (size_t s = 0; s < RADAU_STAGES; s++) {
    Call call = radau_call(radau, s);
    radau->f->kind->value(radau->f, &call, 1, radau->stages + s * run->n, run->slopes + s * run->n);
  }
  return vector_finite(RADAU_STAGES * run->n, run->slopes);
}

/* The largest entry of a correction, as it is and relative to its own component. */
typedef struct {
  double absolute, relative, state;
} Size;

static Size size_of(const Run *run, const double *x, const double *correction) {
  Size size = {0};
  for (size_t i = 0; i < run->n; i++) {
    double scale = fabs(x[i]), change = 0;
    for (size_t k = i; k < RADAU_STAGES * run->n; k += run->n) {
      scale = fabs(run->radau.stages[k]) > scale ? fabs(run->radau.stages[k]) : scale;
      change = fabs(correction[k]) > change ? fabs(correction[k]) : change;
    }
    size.state = scale > size.state ? scale : size.state;
    size.absolute = change > size.absolute ? change : size.absolute;
    size.relative = change > size.relative * scale ? change / scale : size.relative;
  }
  return size;
}

/* Applies the correction, or as much of it as keeps the tendency finite. */
static bool correct(Run *run, bool *whole) {
  size_t all = RADAU_STAGES * run->n;
  vector_add(all, 1, run->correction, run->radau.stages);
  for (size_t retreat = 0; retreat <= MOST_RETREATS; retreat++) {
    *whole = retreat == 0;
    if (take_slopes(run))
      return true;
    vector_scale(all, 0.5, run->correction);
    vector_add(all, -1, run->correction, run->radau.stages);
  }
  return false;
}

static bool solve_stages(Run *run, const double *x, Interval interval) {
  Radau *radau = &run->radau;
  size_t n = run->n, all = RADAU_STAGES * n;
  radau->time = interval.time;
  radau->h = interval.length;
  for (size_t s = 0; s < RADAU_STAGES; s++)
    vector_copy(n, x, radau->stages + s * n);
  if (!take_slopes(run))
    return false;
  for (size_t iteration = 0; iteration < MOST_ITERATIONS && !given_up(run); iteration++) {
    for (size_t s = 0; s < RADAU_STAGES; s++)
      vector_combine(n, 1, x, -1, radau->stages + s * n, run->correction + s * n);
    radau_mix(n, radau->h, false, run->slopes, run->correction);
    bool whole;
    if (!radau_factor(radau) || !radau_solve(radau, false, run->correction) ||
        !correct(run, &whole))
      return false;
    Size now = size_of(run, x, run->correction);
    if (whole && (radau->f->affine || now.relative <= CONVERGED))
      return true;
    if (iteration > 0) {
      Size before = size_of(run, x, run->earlier);
      bool small = now.absolute <= NOISE * now.state;
      if (whole && small && now.relative >= 0.9 * before.relative)
        return true;
      /* Wandering iterates could settle on a root that has nothing to do with the solution. */
      if (!small && now.absolute > before.absolute && now.relative > before.relative)
        return false;
    }
    vector_copy(all, run->correction, run->earlier);
  }
  return false;
}

/* Brings the factors up to the final stages; an affine tendency's do not depend on them. */
static bool linearise(const Run *run) {
  return run->radau.f->affine || radau_factor(&run->radau);
}

/* M dY = dx + h (A ⊗ I) f_p dp, for each vector of the batch. */
static bool advance_changes(Run *run) {
  const Radau *radau = &run->radau;
  size_t n = run->n, count = run->count;
  if (!linearise(run))
    return false;
  for (size_t j = 0; j < count; j++) {
    for (size_t s = 0; s < RADAU_STAGES; s++)
      for (size_t i = 0; i < n; i++)
        run->correction[s * n + i] = run->changes[i * count + j];
    bool forced = false;
    for (size_t k = 0; run->dp && k < run->parameter_count; k++)
      forced |= (run->parameters[k] = run->dp[k * count + j]) != 0;
    for (size_t s = 0; forced && s < RADAU_STAGES; s++) {
      Call call = radau_call(radau, s);
      radau->f->kind->tangent(radau->f, &call, radau->stages + s * n, 1, run->zero, run->parameters,
                              run->slopes + s * n);
    }
    if (forced)
      radau_mix(n, radau->h, false, run->slopes, run->correction);
    if (given_up(run) || !radau_solve(radau, false, run->correction))
      return false;
    for (size_t i = 0; i < n; i++)
      run->changes[i * count + j] = run->correction[(RADAU_STAGES - 1) * n + i];
  }
  return true;
}

/* Mᵀ λ = the costate at the last stage; then x gets Σ λ_s, and p gets f_pᵀ h (Aᵀ ⊗ I) λ. */
static bool retreat_costate(Run *run, double *costate, double *p_bar) {
  const Radau *radau = &run->radau;
  size_t n = run->n, last = (RADAU_STAGES - 1) * n;
  double *lambda = run->correction;
  vector_zero(last, lambda);
  vector_copy(n, costate, lambda + last);
  if (!linearise(run) || !radau_solve(radau, true, lambda))
    return false;
  for (size_t i = 0; i < n; i++)
    costate[i] = lambda[i] + lambda[n + i] + lambda[last + i];
  if (!p_bar)
    return true;
  vector_zero(last + n, run->slopes);
  radau_mix(n, radau->h, true, lambda, run->slopes);
  for (size_t s = 0; s < RADAU_STAGES; s++) {
    Call call = radau_call(radau, s);
    radau->f->kind->adjoint(radau->f, &call, radau->stages + s * n, run->slopes + s * n, run->zero,
                            p_bar);
  }
  return true;
}

/* False if the interval may not be divided further. */
static bool divide(Run *run, Interval whole, Interval parts[2]) {
  bool single = whole.substeps == 1;
  size_t left = single ? 1 : whole.substeps / 2, right = single ? 1 : whole.substeps - left;
  double length = whole.length * (double)left / (double)(left + right);
  parts[0] = (Interval){whole.time, length, left, whole.halvings + single};
  parts[1] = (Interval){whole.time + length, whole.length - length, right, parts[0].halvings};
  if (single)
    run->failures = whole.halvings ? run->failures + 1 : 0;
  return whole.halvings < MOST_HALVINGS && !given_up(run);
}

static bool advance(Run *run, Interval interval, double *x) {
  if (interval.substeps == 1 && solve_stages(run, x, interval)) {
    vector_copy(run->n, run->radau.stages + (RADAU_STAGES - 1) * run->n, x);
    return !run->count || advance_changes(run);
  }
  Interval parts[2];
  return divide(run, interval, parts) && advance(run, parts[0], x) && advance(run, parts[1], x);
}

/* Holds one checkpoint for each division, so memory grows as the logarithm of the substeps. */
static bool reverse(Run *run, Interval interval, const double *x, double *checkpoint,
                    double *p_bar) {
  if (interval.substeps == 1 && solve_stages(run, x, interval))
    return retreat_costate(run, run->state, p_bar);
  Interval parts[2];
  vector_copy(run->n, x, checkpoint);
  run->failures = 0;
  return divide(run, interval, parts) && advance(run, parts[0], checkpoint) &&
         reverse(run, parts[1], checkpoint, checkpoint + padded(run->n), p_bar) &&
         reverse(run, parts[0], x, checkpoint, p_bar);
}

static Interval whole_step(const Function *f, const Call *call) {
  return (Interval){call->start, call->length, ((const Implicit *)f)->substeps, 0};
}

static void value(const Function *f, const Call *call, size_t count, const double *x, double *y) {
  Run run = begin(f, call);
  run.radau.call.parameters = run.parameters;
  for (size_t j = 0; j < count; j++) {
    for (size_t k = 0; k < run.parameter_count; k++)
      run.parameters[k] = call->parameters[k * count + j];
    for (size_t i = 0; i < run.n; i++)
      run.state[i] = x[i * count + j];
    run.failures = 0;
    bool done = advance(&run, whole_step(f, call), run.state);
    for (size_t i = 0; i < run.n; i++)
      y[i * count + j] = done ? run.state[i] : NAN;
  }
}

static void tangent(const Function *f, const Call *call, const double *x, size_t count,
                    const double *dx, const double *dp, double *dy) {
  Run run = begin(f, call);
  run.count = count;
  run.changes = dy;
  run.dp = dp;
  vector_copy(run.n, x, run.state);
  vector_copy(run.n * count, dx, dy);
  if (!advance(&run, whole_step(f, call), run.state))
    vector_fill(run.n * count, NAN, dy);
}

static void adjoint(const Function *f, const Call *call, const double *x, const double *y_bar,
                    double *x_bar, double *p_bar) {
  Run run = begin(f, call);
  vector_copy(run.n, y_bar, run.state);
  if (!reverse(&run, whole_step(f, call), x, run.checkpoints, p_bar))
    vector_fill(run.n, NAN, run.state);
  vector_add(run.n, 1, run.state, x_bar);
}

const Function *integrator_implicit(Context *context, const Function *tendency,
                                    size_t parameter_count, const Band *band, size_t substeps) {
  static const FunctionKind kind = {
      .work = work, .value = value, .tangent = tangent, .adjoint = adjoint};
  Implicit *implicit = NEW(context, Implicit, 1);
  if (!implicit)
    return NULL;
  size_t n = tendency->inputs;
  *implicit =
      (Implicit){.function = {.kind = &kind, .inputs = n, .outputs = n, .affine = tendency->affine},
                 .tendency = tendency,
                 .parameter_count = parameter_count,
                 .band = *band,
                 .substeps = substeps,
                 .levels = MOST_HALVINGS + 1};
  for (size_t left = substeps; left > 1; left = (left + 1) / 2)
    implicit->levels++;
  return &implicit->function;
}
