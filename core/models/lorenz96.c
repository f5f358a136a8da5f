/* Lorenz (1996): x_i' = (x_{i+1} − x_{i−2}) x_{i−1} − x_i + F on a ring, by classical Runge-Kutta.
 *
 * All four stages are taken on one tile of the ring while it is in the cache. A tile is copied with
 * the neighbours that the stages reach, so no loop wraps. It holds one vector, with points in the
 * lanes, or LANES vectors of a batch. Loops over one vector run on to whole cache lines, and what
 * they compute out there is never used. */
#include "base/vector.h"
#include "models/integrator.h"

enum { SIZE, SUBSTEPS };
enum {
  LANES = 8,
  TILE = 256,      /* points of one vector */
  BATCH_TILE = 80, /* points of each vector of a batch */
  MARGIN = 24,     /* room on each side of one vector's tile */
  BEHIND = 8,      /* how far a step reaches */
  AHEAD = 4,
  STAGES = 4,
};

static const Option options[] = {
    [SIZE] = {.name = "size",
              .forms = OPTION_INTEGER,
              .min = 4,
              .max = 1e9,
              .fallback = 40,
              .help = "points on the ring"},
    [SUBSTEPS] = SUBSTEPS_OPTION,
};
static const Parameter parameters[] = {{.name = "forcing", .value = 8}};

/* Points `first` to `first + length` of a ring of n. */
typedef struct {
  ptrdiff_t n, first, length;
} Tile;

/* The state at each stage, each pointing at the tile's first point. */
typedef struct {
  double *at[STAGES];
} Stages;

INLINED ptrdiff_t whole_lines(ptrdiff_t length) {
  return (length + LANES - 1) / LANES * LANES;
}

INLINED ptrdiff_t buffer_size(ptrdiff_t n, ptrdiff_t lanes) {
  return lanes == 1 ? whole_lines(n < TILE ? n : TILE) + 2 * (ptrdiff_t)MARGIN
                    : ((n < BATCH_TILE ? n : BATCH_TILE) + BEHIND + AHEAD) * LANES;
}

/* Two sets of buffers for one vector, and one for a batch. */
static size_t work(const Function *f, size_t count) {
  ptrdiff_t n = (ptrdiff_t)f->inputs;
  return STAGES * (size_t)(2 * buffer_size(n, 1) + (count > 1 ? buffer_size(n, LANES) : 0));
}

INLINED Stages buffers(const Call *call, ptrdiff_t n, ptrdiff_t set, ptrdiff_t lanes) {
  double *start = call->work + set * STAGES * buffer_size(n, 1);
  Stages s;
  for (ptrdiff_t k = 0; k < STAGES; k++)
    s.at[k] = start + k * buffer_size(n, lanes) + (lanes == 1 ? MARGIN : BEHIND * LANES);
  return s;
}

INLINED Tile tile_at(ptrdiff_t n, ptrdiff_t first, ptrdiff_t most) {
  return (Tile){n, first, n - first < most ? n - first : most};
}

INLINED ptrdiff_t wrapped(ptrdiff_t i, ptrdiff_t n) {
  while (i < 0)
    i += n;
  while (i >= n)
    i -= n;
  return i;
}

/* Copies a tile of one vector, and `halo` points on each side. */
INLINED void load_single(Tile t, ptrdiff_t halo, const double *x, ptrdiff_t stride, double *to) {
  if (stride > 1 || t.n < halo || (t.first + t.length < t.n && t.first + t.length + halo > t.n) ||
      (t.first > 0 && t.first < halo)) {
    for (ptrdiff_t i = -halo; i < t.length + halo; i++)
      to[i] = x[wrapped(t.first + i, t.n) * stride];
    return;
  }
  memcpy(to - halo, x + wrapped(t.first - halo, t.n), (size_t)halo * sizeof *x);
  memcpy(to, x + t.first, (size_t)t.length * sizeof *x);
  memcpy(to + t.length, x + wrapped(t.first + t.length, t.n), (size_t)halo * sizeof *x);
}

INLINED void load(Tile t, ptrdiff_t lanes, const double *x, ptrdiff_t stride, double *to) {
  if (lanes == 1)
    load_single(t, BEHIND, x, stride, to);
  else
    for (ptrdiff_t i = -BEHIND; i < t.length + AHEAD; i++)
      memcpy(to + i * LANES, x + wrapped(t.first + i, t.n) * stride, LANES * sizeof *x);
}

/* The slope at entry k of a tile, or if `linear` its tangent about the point at `base`. */
INLINED double slope(const double *s, ptrdiff_t k, ptrdiff_t lanes, bool linear,
                     const double *base) {
  double across = s[k + lanes] - s[k - 2 * lanes];
  if (!linear)
    return across * s[k - lanes] - s[k];
  return across * base[-1] + (base[1] - base[-2]) * s[k - lanes] - s[k];
}

/* Fills stages 1 to 3 from stage 0. With `linear`, they are changes about the stages `base`. */
INLINED void fill_stages(Stages s, ptrdiff_t length, ptrdiff_t lanes, double h,
                         const double *forcing, bool linear, Stages base) {
#pragma GCC unroll 3
  for (ptrdiff_t stage = 1; stage < STAGES; stage++) {
    const double *x = s.at[0], *from = s.at[stage - 1], *about = base.at[stage - 1];
    double *to = s.at[stage], step = stage == 3 ? h : h / 2;
    if (lanes == 1) {
#pragma omp simd
      for (ptrdiff_t i = -LANES; i < whole_lines(length + STAGES - stage); i++)
        to[i] = x[i] + step * (slope(from, i, 1, linear, about + i) + forcing[0]);
      continue;
    }
    for (ptrdiff_t i = 2 * stage - BEHIND; i < length + AHEAD - stage; i++)
#pragma omp simd
      for (ptrdiff_t j = 0; j < LANES; j++)
        to[i * LANES + j] =
            x[i * LANES + j] +
            step * (slope(from, i * LANES + j, LANES, linear, about + i) + forcing[j]);
  }
}

/* The first three slopes are read back from the stages that they led to. */
INLINED double completed(Stages s, ptrdiff_t k, double h, double last_slope) {
  double x = s.at[0][k];
  double moved = (s.at[1][k] - x) + 2 * (s.at[2][k] - x) + (s.at[3][k] - x);
  return x + (moved * (1.0 / 3) + h / 6 * last_slope);
}

/* Steps `lanes` columns of a batch over one tile. */
INLINED void step_tile(Tile t, Stages s, ptrdiff_t lanes, double h, const double *given,
                       bool linear, Stages base, const double *x, ptrdiff_t count, double *y) {
  double forcing[LANES] = {0};
  if (given)
    memcpy(forcing, given, (size_t)lanes * sizeof *given);
  load(t, lanes, x, count, s.at[0]);
  fill_stages(s, t.length, lanes, h, forcing, linear, base);
  y += t.first * count;
  if (lanes == 1) {
#pragma omp simd
    for (ptrdiff_t i = 0; i < t.length; i++)
      y[i * count] = completed(s, i, h, slope(s.at[3], i, 1, linear, base.at[3] + i) + forcing[0]);
    return;
  }
  for (ptrdiff_t i = 0; i < t.length; i++)
#pragma omp simd
    for (ptrdiff_t j = 0; j < LANES; j++) {
      double last = slope(s.at[3], i * LANES + j, LANES, linear, base.at[3] + i);
      y[i * count + j] = completed(s, i * LANES + j, h, last + forcing[j]);
    }
}

/* Steps a batch, or with `linear` its tangent about `point`. The last group of lanes may overlap
 * the one before. */
INLINED void step_batch(const Function *f, const Call *call, bool linear, const double *point,
                        const double *forcing, const double *x, ptrdiff_t count, double *y) {
  ptrdiff_t n = (ptrdiff_t)f->inputs, most = count < LANES ? TILE : BATCH_TILE;
  double h = call->length;
  Stages base = buffers(call, n, 0, 1), single = buffers(call, n, 1, 1);
  for (ptrdiff_t first = 0; first < n; first += most) {
    Tile t = tile_at(n, first, most);
    if (linear) {
      load(t, 1, point, 1, base.at[0]);
      fill_stages(base, t.length, 1, h, (double[]){call->parameters[0]}, false, base);
    }
    if (count == 1)
      step_tile(t, single, 1, h, forcing, linear, base, x, 1, y);
    else if (count < LANES)
      for (ptrdiff_t j = 0; j < count; j++)
        step_tile(t, single, 1, h, forcing ? forcing + j : NULL, linear, base, x + j, count, y + j);
    else
      for (ptrdiff_t next = 0; next < count; next += LANES) {
        ptrdiff_t j = next + LANES <= count ? next : count - LANES;
        step_tile(t, buffers(call, n, 2, LANES), LANES, h, forcing ? forcing + j : NULL, linear,
                  base, x + j, count, y + j);
      }
  }
}

VECTORIZED static void value(const Function *f, const Call *call, size_t count, const double *x,
                             double *y) {
  step_batch(f, call, false, NULL, call->parameters, x, (ptrdiff_t)count, y);
}

VECTORIZED static void tangent(const Function *f, const Call *call, const double *x, size_t count,
                               const double *dx, const double *dp, double *dy) {
  step_batch(f, call, true, x, dp, dx, (ptrdiff_t)count, dy);
}

INLINED double slope_adjoint(const double *s, const double *w, ptrdiff_t i) {
  return s[i - 2] * w[i - 1] - s[i + 1] * w[i + 2] + (s[i + 2] - s[i - 1]) * w[i + 1] - w[i];
}

INLINED double total(ptrdiff_t length, const double *x) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (ptrdiff_t i = 0; i < length; i++)
    sum += x[i];
  return sum;
}

/* The adjoint reaches 4 points behind and 8 ahead in the costate, and 11 each way in the state.
 * `weight` is the adjoint of a stage's slope, in units of h/6. */
INLINED void adjoint_tile(Tile t, const Call *call, const double *x, const double *y_bar,
                          double *x_bar, double *p_bar) {
  Stages s = buffers(call, t.n, 0, 1), room = buffers(call, t.n, 1, 1);
  double *costate = room.at[0], *sum = room.at[1], h = call->length;
  load_single(t, 2 * (ptrdiff_t)LANES, x, 1, s.at[0]);
  load_single(t, LANES, y_bar, 1, costate);
  double forcing = call->parameters[0];
#pragma GCC unroll 3
  for (ptrdiff_t stage = 1; stage < STAGES; stage++) {
    double step = stage == 3 ? h : h / 2;
#pragma omp simd
    for (ptrdiff_t i = stage == 1 ? -2 * LANES : -LANES; i < whole_lines(t.length + 11 - stage);
         i++)
      s.at[stage][i] = s.at[0][i] + step * (slope(s.at[stage - 1], i, 1, false, NULL) + forcing);
  }
  const double *weight = costate;
  double forcing_bar = p_bar ? total(t.length, weight) : 0;
#pragma GCC unroll 3
  for (ptrdiff_t stage = STAGES - 1; stage > 0; stage--) {
    double *next = room.at[2 + stage % 2];
    double direct = stage == 1 ? 1 : 2, through = stage == 3 ? h : h / 2;
#pragma omp simd
    for (ptrdiff_t i = -LANES; i < whole_lines(t.length + 2 * stage); i++) {
      double bar = slope_adjoint(s.at[stage], weight, i);
      sum[i] = stage == 3 ? bar : sum[i] + bar;
      next[i] = direct * costate[i] + through * bar;
    }
    weight = next;
    forcing_bar += p_bar ? total(t.length, weight) : 0;
  }
#pragma omp simd
  for (ptrdiff_t i = 0; i < t.length; i++)
    x_bar[t.first + i] += costate[i] + h / 6 * (sum[i] + slope_adjoint(s.at[0], weight, i));
  if (p_bar)
    p_bar[0] += h / 6 * forcing_bar;
}

VECTORIZED static void adjoint(const Function *f, const Call *call, const double *x,
                               const double *y_bar, double *x_bar, double *p_bar) {
  ptrdiff_t n = (ptrdiff_t)f->inputs;
  for (ptrdiff_t first = 0; first < n; first += TILE)
    adjoint_tile(tile_at(n, first, TILE), call, x, y_bar, x_bar, p_bar);
}

static const FunctionKind substep_kind = {
    .work = work, .value = value, .tangent = tangent, .adjoint = adjoint};

static Model *create(Context *context, const ModelSpec *spec) {
  size_t n = (size_t)spec->options[SIZE].number;
  Variable ring =
      variable_line("x", (Axis){.points = n, .spacing = 1, .boundary = BOUNDARY_PERIODIC});
  Model *model = model_new(context, spec, &ring, 1, parameters, COUNT_OF(parameters));
  Function *substep = NEW(context, Function, 1);
  if (context->status)
    return NULL;
  *substep = (Function){.kind = &substep_kind, .inputs = n, .outputs = n, .reach = BEHIND};
  return model_integrate(context, model, integrator_repeat, substep,
                         (size_t)spec->options[SUBSTEPS].number);
}

const ModelType model_lorenz96 = {
    .name = "lorenz96",
    .summary = "Lorenz's model of a quantity carried round a latitude circle",
    .options = options,
    .option_count = COUNT_OF(options),
    .parameters = parameters,
    .parameter_count = COUNT_OF(parameters),
    .create = create,
};
