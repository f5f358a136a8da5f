#include "models/adaptive/run.h"

/* Enough for the largest rates to stand out from a random start. */
enum { POWER_ITERATIONS = 6 };
/* The iterates must fit two modes this well, in squares, for their damping to be believed. */
static const double TWO_MODE_MISFIT = 1e-4;
/* A mode that decays through this many e-folds in a call is gone by its end. */
static const double E_FOLDS_TO_VANISH = 12;
/* Perturbations alone never ask for more steps in a call than this. */
static const double MOST_STEPS_FOR_PERTURBATIONS = 5000;
/* Larger powers of the Jacobian are scaled back, since products of four of them must be finite. */
static const double LARGEST_POWER = 1e50;

static inline void run_routine(Run *run, Use use, const Routine *routine, size_t lanes, size_t used,
                               const double *x, double *y) {
  double *work = run->call.work;
  run->call.work = run->registers[use];
  if (!(run->prepared >> use & 1))
    routine->prepare(routine, &run->call, lanes);
  run->prepared |= 1u << use;
  routine->run(routine, &run->call, lanes, used, x, y);
  run->call.work = work;
}

void tendency_slope(Run *run, double elapsed, double *x, double *slope) {
  const Dynamics *dynamics = run->dynamics;
  run->call.time = x[run->n] = run_clock(run, elapsed);
  if (dynamics->slopes)
    run_routine(run, ONE_SLOPE, dynamics->slopes, 1, 1, x, slope);
  else
    dynamics->tendency->kind->value(dynamics->tendency, &run->call, 1, x, slope);
}

void tendency_levels(Run *run, double elapsed, double *x, double *levels) {
  const Function *f = run->dynamics->levels;
  run->call.time = x[run->n] = run_clock(run, elapsed);
  f->kind->value(f, &run->call, 1, x, levels);
}

static double stage_time(const Run *run, size_t stage) {
  const double *nodes = run->kind == MOVE_STIFF ? radau_nodes : explicit_nodes;
  return run_clock(run, run->from + nodes[stage] * run->h);
}

static void set_stage_times(Run *run) {
  for (size_t s = 0; s < RADAU_STAGES; s++)
    run->stages[run->n * STAGE_LANES + s] = stage_time(run, s);
}

/* Between a stage vector and one state a stage, end to end, as radau.h has them. */
static void separate_stages(size_t n, const double *from, double *to) {
  for (size_t s = 0; s < RADAU_STAGES; s++)
    for (size_t i = 0; i < n; i++)
      to[s * n + i] = from[i * STAGE_LANES + s];
}

static void join_stages(size_t n, const double *from, double *to) {
  for (size_t s = 0; s < RADAU_STAGES; s++)
    for (size_t i = 0; i < n; i++)
      to[i * STAGE_LANES + s] = from[s * n + i];
}

void tendency_stage_slopes(Run *run, double *slopes) {
  const Function *f = run->dynamics->tendency;
  size_t n = run->n;
  if (run->dynamics->slopes) {
    set_stage_times(run);
    run_routine(run, STAGE_SLOPES, run->dynamics->slopes, STAGE_LANES, RADAU_STAGES, run->stages,
                slopes);
    return;
  }
  for (size_t s = 0; s < RADAU_STAGES; s++) {
    for (size_t i = 0; i < n; i++)
      run->scratch[i] = run->stages[i * STAGE_LANES + s];
    run->call.time = stage_time(run, s);
    f->kind->value(f, &run->call, 1, run->scratch, run->lanes + s * n);
  }
  join_stages(n, run->lanes, slopes);
}

static bool factor_band(Run *run) {
  Radau *radau = &run->radau;
  radau->call = run->call;
  radau->time = run_clock(run, run->from);
  radau->h = run->h;
  radau->time_held = run->adaptive->time_held;
  separate_stages(run->n, run->stages, radau->stages);
  return radau_factor(radau);
}

static void factor_blocks(Run *run, Use use, const Routine *routine) {
  set_stage_times(run);
  run_routine(run, use, routine, STAGE_LANES, RADAU_STAGES, run->stages, run->jacobian);
  blocks_factor(run->adaptive->blocks, run->h, run->jacobian, run->factors);
}

bool tendency_factor(Run *run) {
  if (!run->adaptive->blocks)
    return factor_band(run);
  factor_blocks(run, BY_STATE, run->dynamics->by_state);
  return true;
}

bool tendency_solve(Run *run, bool transposed, double *b) {
  const Blocks *blocks = run->adaptive->blocks;
  if (blocks) {
    (transposed ? blocks_solve_transposed : blocks_solve)(blocks, run->factors, b);
    return true;
  }
  separate_stages(run->n, b, run->lanes);
  bool solved = radau_solve(&run->radau, transposed, run->lanes);
  join_stages(run->n, run->lanes, b);
  return solved;
}

bool tendency_solve_batch(Run *run, double *b) {
  if (run->adaptive->blocks) {
    blocks_solve_batch(run->adaptive->blocks, run->factors, run->batch, b);
    return true;
  }
  size_t n = run->n, width = run->width;
  for (size_t j = 0; j < width; j++) {
    for (size_t k = 0; k < RADAU_STAGES * n; k++)
      run->lanes[k] = b[k / n * run->batch + k % n * width + j];
    if (!radau_solve(&run->radau, false, run->lanes))
      return false;
    for (size_t k = 0; k < RADAU_STAGES * n; k++)
      b[k / n * run->batch + k % n * width + j] = run->lanes[k];
  }
  return true;
}

bool tendency_linearise(Run *run) {
  const Dynamics *dynamics = run->dynamics;
  if (!dynamics->by_all)
    return run->kind != MOVE_STIFF || factor_band(run);
  if (run->kind == MOVE_STIFF) {
    factor_blocks(run, STIFF_BY_ALL, dynamics->by_all);
    return true;
  }
  for (size_t s = 0; s < EXPLICIT_STAGES; s++)
    for (size_t i = 0; i <= run->n; i++)
      run->lanes[i * LANES + s] = run->stages[s * run->row + i];
  run_routine(run, EXPLICIT_BY_ALL, dynamics->by_all, LANES, EXPLICIT_STAGES, run->lanes,
              run->jacobian);
  return true;
}

/* Also sets the call's time. */
static const double *stage_state(Run *run, size_t stage) {
  run->call.time = stage_time(run, stage);
  if (run->kind != MOVE_STIFF)
    return run->stages + stage * run->row;
  for (size_t i = 0; i < run->n; i++)
    run->scratch[i] = run->stages[i * STAGE_LANES + stage];
  return run->scratch;
}

INLINED void add_entry(Entry entry, double value, const double *from, double *to) {
  from += (size_t)entry.column * LANES;
  to += (size_t)entry.row * LANES;
  EACH_LANE(to[p] += value * from[p])
}

VECTORIZED void tendency_tangent(Run *run, size_t stage, const Group *group, const double *dx,
                                 double *to) {
  const Dynamics *dynamics = run->dynamics;
  if (!dynamics->by_all) {
    double *zero = run->changes + EXPLICIT_STAGES * run->batch;
    if (!dx)
      vector_zero(run->batch, zero);
    const double *x = stage_state(run, stage);
    dynamics->tendency->kind->tangent(dynamics->tendency, &run->call, x, run->width, dx ? dx : zero,
                                      group->dp, to);
    return;
  }
  const Entry *entries = dynamics->entries;
  const double *values = run->jacobian + stage, *dp = group->dp;
  size_t lanes = run->kind == MOVE_STIFF ? STAGE_LANES : LANES;
  lanes_zero(run->n * LANES, to);
  for (size_t e = 0, end = dx ? dynamics->state_entries : 0; e < end; e++)
    add_entry(entries[e], values[e * lanes], dx, to);
  for (const uint32_t *e = group->forcing, *end = e + group->forcing_count; e < end; e++)
    add_entry(entries[*e], values[*e * lanes], dp, to);
}

void tendency_adjoint(Run *run, size_t stage, const double *y_bar, double *x_bar, double *p_bar) {
  const Function *f = run->dynamics->tendency;
  const double *x = stage_state(run, stage);
  f->kind->adjoint(f, &run->call, x, y_bar, x_bar, p_bar);
}

/* to = f_x from, at the cursor. */
static void apply_jacobian(Run *run, const double *from, double *to) {
  const Dynamics *dynamics = run->dynamics;
  if (!dynamics->by_state) {
    dynamics->tendency->kind->tangent(dynamics->tendency, &run->call, run->x, 1, from, NULL, to);
    return;
  }
  vector_zero(run->n, to);
  for (size_t e = 0; e < dynamics->state_entries; e++)
    to[dynamics->entries[e].row] +=
        run->jacobian[e * STAGE_LANES] * from[dynamics->entries[e].column];
}

typedef struct {
  double modulus, real_part;
} Rate;

/* From u, v = J u and w = J v. If w = a v + b u, the rates are the roots of λ² = a λ + b. */
static Rate dominant_rate(size_t n, const double *u, const double *v, const double *w) {
  double uu = 0, uv = 0, vv = 0, uw = 0, vw = 0, ww = 0;
  for (size_t i = 0; i < n; i++) {
    uu += u[i] * u[i];
    uv += u[i] * v[i];
    vv += v[i] * v[i];
    uw += u[i] * w[i];
    vw += v[i] * w[i];
    ww += w[i] * w[i];
  }
  if (!(ww > 0 && isfinite(ww)))
    return (Rate){0};
  double determinant = uu * vv - uv * uv, modulus = sqrt(sqrt(ww) / sqrt(uu));
  if (determinant <= sqrt(DBL_EPSILON) * uu * vv)
    return (Rate){modulus, copysign(modulus, uv)};
  double a = (uu * vw - uv * uw) / determinant, b = (vv * uw - uv * vw) / determinant;
  double discriminant = a * a / 4 + b;
  if (ww - a * vw - b * uw > TWO_MODE_MISFIT * ww)
    return (Rate){modulus, -modulus};
  if (discriminant < 0)
    return (Rate){sqrt(-b), a / 2};
  modulus = fabs(a) / 2 + sqrt(discriminant);
  return (Rate){modulus, copysign(modulus, a)};
}

/* The error of the state says nothing of modes that it does not excite, as at an equilibrium, but
 * tangents do excite them. A fast mode that decays is left to a few L-stable steps. One that lasts
 * must be resolved. */
void tendency_find_rates(Run *run) {
  size_t n = run->n;
  Cursor *cursor = run->cursor;
  run->call.time = run->x[n] = run_clock(run, cursor->elapsed);
  if (run->dynamics->by_state) {
    for (size_t i = 0; i <= n; i++)
      run->lanes[i * STAGE_LANES] = run->x[i];
    run_routine(run, BY_STATE, run->dynamics->by_state, STAGE_LANES, 1, run->lanes, run->jacobian);
  }
  double *u = run->scratch, *v = u + run->row, *w = v + run->row;
  for (size_t i = 0; i < n; i++)
    w[i] = scattered(i, 0);
  for (size_t k = 0; k < POWER_ITERATIONS; k++) {
    double *oldest = u;
    u = v;
    v = w;
    w = oldest;
    apply_jacobian(run, v, w);
    /* In units of the call's length, so that the powers mostly stay within range. */
    double before = 0, after = 0;
    for (size_t i = 0; i < n; i++) {
      w[i] *= run->length;
      before = larger(before, fabs(v[i]));
      after = larger(after, fabs(w[i]));
    }
    if (after > LARGEST_POWER)
      for (size_t i = 0; i < n; i++) {
        u[i] /= before;
        v[i] /= before;
        w[i] /= before;
      }
  }
  Rate rate = dominant_rate(n, u, v, w);
  double steps = rate.modulus / run->accuracy.resolved;
  bool lasts = rate.real_part > -E_FOLDS_TO_VANISH;
  steps = smaller(steps, lasts ? MOST_STEPS_FOR_PERTURBATIONS : run->accuracy.fewest_steps);
  cursor->radius = rate.modulus / run->length;
  cursor->longest = run->length / larger(steps, 1);
}
