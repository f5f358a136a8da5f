/* One semi-Lagrangian step of length h, with a = E ψ + R:
 *   E ψ⁺ = a(x − h u, y − h v) − h G v − R.
 * The wind is taken at the point of arrival at the start of the step. The interpolation is bicubic
 * with Catmull-Rom weights, so that the step has a continuous derivative. */
#include <math.h>

#include "base/vector.h"
#include "models/qg/qg.h"

/* Rows of zeros on each side of a frame: a point that left the channel finds nothing there. */
enum { APRON = 4 };

/* f₀² L² / g' in metres, with f₀ = 1e-4 /s and a reduced gravity of 1 m/s²; and f₀ L / U. */
static const double DEFORMATION_DEPTH = 1e4, INVERSE_ROSSBY = 10;

typedef struct {
  Function function;
  Channel channel;
  const double *hill;
} Substep;

/* The numbers in the equations; also their changes, or their adjoints. */
typedef struct {
  double f[2], wind[2], gradient[2], height;
} Terms;

/* One call's view of its workspace. */
typedef struct {
  const Channel *channel;
  const double *hill;
  size_t layer, size, frame_width, frame_size;
  double h;
  Terms terms;
  /* Of the point about which the step is taken: */
  double *v;                        /* the northward wind */
  double *corner, *east, *north;    /* each departure's stencil in the frame, and its fractions */
  double *east_slope, *north_slope; /* of a, there, for each cell */
  double *after;                    /* ψ⁺ */
  /* Scratch: */
  double *column, *q, *du, *dv;
  double *frame; /* both layers with their aprons, each row with three wrapped columns */
  double *inversion;
} Step;

enum { STEP_FIELDS = 11 };

static Terms terms_of(const double *p) {
  double f1 = DEFORMATION_DEPTH / p[QG_DEPTH1], f2 = DEFORMATION_DEPTH / p[QG_DEPTH2];
  double shear = p[QG_WIND1] - p[QG_WIND2];
  if (!(f1 > 0 && f2 > 0))
    f1 = f2 = NAN;
  return (Terms){.f = {f1, f2},
                 .wind = {p[QG_WIND1], p[QG_WIND2]},
                 .gradient = {p[QG_BETA] + f1 * shear, p[QG_BETA] - f2 * shear},
                 .height = INVERSE_ROSSBY * p[QG_OROGRAPHY] / p[QG_DEPTH2]};
}

static Terms terms_tangent(const double *p, const double *dp) {
  Terms t = terms_of(p);
  double df1 = -t.f[0] * dp[QG_DEPTH1] / p[QG_DEPTH1], df2 = -t.f[1] * dp[QG_DEPTH2] / p[QG_DEPTH2];
  double shear = p[QG_WIND1] - p[QG_WIND2], d_shear = dp[QG_WIND1] - dp[QG_WIND2];
  return (Terms){.f = {df1, df2},
                 .wind = {dp[QG_WIND1], dp[QG_WIND2]},
                 .gradient = {dp[QG_BETA] + df1 * shear + t.f[0] * d_shear,
                              dp[QG_BETA] - df2 * shear - t.f[1] * d_shear},
                 .height =
                     (INVERSE_ROSSBY * dp[QG_OROGRAPHY] - t.height * dp[QG_DEPTH2]) / p[QG_DEPTH2]};
}

static void terms_adjoint(const double *p, const Terms *bar, double *p_bar) {
  for (size_t k = 0; k < QG_PARAMETERS; k++) {
    double unit[QG_PARAMETERS] = {0};
    unit[k] = 1;
    Terms d = terms_tangent(p, unit);
    p_bar[k] += d.height * bar->height;
    for (size_t l = 0; l < 2; l++)
      p_bar[k] += d.f[l] * bar->f[l] + d.wind[l] * bar->wind[l] + d.gradient[l] * bar->gradient[l];
  }
}

static size_t frame_doubles(const Channel *channel) {
  return (2 * channel->rows + 3 * (size_t)APRON) * (channel->columns + 3);
}

static size_t work(const Function *f, size_t count) {
  (void)count;
  const Channel *channel = &((const Substep *)f)->channel;
  return STEP_FIELDS * padded(f->inputs) + padded(frame_doubles(channel)) +
         channel_inversion_work(channel);
}

static Step begin(const Function *f, const Call *call) {
  const Substep *substep = (const Substep *)f;
  Step s = {.channel = &substep->channel,
            .hill = substep->hill,
            .layer = f->inputs / 2,
            .size = f->inputs,
            .frame_width = substep->channel.columns + 3,
            .frame_size = frame_doubles(&substep->channel),
            .h = call->length};
  double **fields[STEP_FIELDS] = {&s.v,          &s.corner,      &s.east,  &s.north,
                                  &s.east_slope, &s.north_slope, &s.after, &s.column,
                                  &s.q,          &s.du,          &s.dv};
  for (size_t k = 0; k < STEP_FIELDS; k++)
    *fields[k] = call->work + k * padded(s.size);
  s.frame = call->work + STEP_FIELDS * padded(s.size);
  s.inversion = s.frame + padded(s.frame_size);
  return s;
}

/* Where row i of layer l begins in the frame: at its column −1. */
INLINED size_t frame_row(const Step *s, size_t l, size_t i) {
  return (APRON + l * (s->channel->rows + APRON) + i) * s->frame_width;
}

static void fill_frame(const Step *s, const double *a) {
  size_t columns = s->channel->columns;
  vector_zero(s->frame_size, s->frame);
  for (size_t l = 0; l < 2; l++)
    for (size_t i = 0; i < s->channel->rows; i++, a += columns) {
      double *row = s->frame + frame_row(s, l, i);
      vector_copy(columns, a, row + 1);
      row[0] = a[columns - 1];
      row[columns + 1] = a[0];
      row[columns + 2] = a[1];
    }
}

/* The transpose of fill_frame(). */
static void fold_frame(const Step *s, double *a) {
  size_t columns = s->channel->columns;
  for (size_t l = 0; l < 2; l++)
    for (size_t i = 0; i < s->channel->rows; i++, a += columns) {
      const double *row = s->frame + frame_row(s, l, i);
      vector_copy(columns, row + 1, a);
      a[columns - 1] += row[0];
      a[0] += row[columns + 1];
      a[1] += row[columns + 2];
    }
}

/* Centred differences: `southward` of x, which is −∂/∂y, and `eastward` of y. Each is minus its own
 * transpose. */
VECTORIZED static void differences(const Step *s, const double *x, double *southward,
                                   const double *y, double *eastward) {
  size_t columns = s->channel->columns, rows = s->channel->rows, last = columns - 1;
  double scale = 0.5 / s->channel->spacing;
  for (size_t row = 0, k = 0; row < 2 * rows; row++, k += columns) {
    bool first = row % rows == 0, top = row % rows == rows - 1;
    const double *south = first ? x + k : x + k - columns, *north = top ? x + k : x + k + columns;
    double to_south = first ? 0 : scale, to_north = top ? 0 : scale;
#pragma omp simd
    for (size_t j = 0; j < columns; j++)
      southward[k + j] = to_south * south[j] - to_north * north[j];
#pragma omp simd
    for (size_t j = 1; j < last; j++)
      eastward[k + j] = scale * (y[k + j + 1] - y[k + j - 1]);
    eastward[k] = scale * (y[k + 1] - y[k + last]);
    eastward[k + last] = scale * (y[k] - y[k + last - 1]);
  }
}

/* A wind that is not finite leaves its fraction NaN, and its stencil inside the frame. */
VECTORIZED static void find_departures(const Step *s, const double *psi) {
  size_t columns = s->channel->columns, rows = s->channel->rows;
  double cells = s->h / s->channel->spacing, round = (double)columns, top = (double)rows + 1;
  differences(s, psi, s->du, psi, s->v);
  for (size_t l = 0, k = 0; l < 2; l++)
    for (size_t i = 0; i < rows; i++)
      for (size_t j = 0; j < columns; j++, k++) {
        double x = (double)j - cells * (s->terms.wind[l] + s->du[k]);
        double y = (double)i - cells * s->v[k];
        y = y < -2 ? -2 : y > top ? top : y;
        double column = floor(x), row = floor(y);
        s->east[k] = x - column;
        s->north[k] = y - row;
        if (!(column >= 0 && column < round))
          column = fabs(column) < 1e15 ? fmod(fmod(column, round) + round, round) : 0;
        s->corner[k] = (double)frame_row(s, l, 0) +
                       (isnan(row) ? 0 : row - 1) * (double)s->frame_width + column;
      }
}

typedef struct {
  double of[4];
} Weights;

INLINED Weights cubic(double t) {
  double u = 1 - t;
  return (Weights){{-0.5 * t * u * u, 1 + t * t * (1.5 * t - 2.5), 1 + u * u * (1.5 * u - 2.5),
                    -0.5 * u * t * t}};
}

INLINED Weights cubic_slope(double t) {
  double u = 1 - t;
  return (Weights){{u * (t - 0.5 * u), t * (4.5 * t - 5), u * (5 - 4.5 * u), t * (0.5 * t - u)}};
}

INLINED double interpolate(const double *frame, ptrdiff_t width, double corner, Weights along,
                           Weights across) {
  ptrdiff_t at = (ptrdiff_t)corner;
  double sum = 0;
#pragma GCC unroll 4
  for (ptrdiff_t i = 0; i < 4; i++, at += width)
    sum += across.of[i] * (along.of[0] * frame[at] + along.of[1] * frame[at + 1] +
                           along.of[2] * frame[at + 2] + along.of[3] * frame[at + 3]);
  return sum;
}

/* Replaces a by its values at the departure points. */
VECTORIZED static void carry(const Step *s, double *restrict a) {
  fill_frame(s, a);
  for (size_t k = 0; k < s->size; k++)
    a[k] = interpolate(s->frame, (ptrdiff_t)s->frame_width, s->corner[k], cubic(s->east[k]),
                       cubic(s->north[k]));
}

VECTORIZED static void carry_transposed(const Step *s, const double *arrived, double *a) {
  vector_zero(s->frame_size, s->frame);
  /* Neighbours' stencils overlap, so taken in order they would wait on one another's stores. */
  for (size_t first = 0; first < 8; first++)
    for (size_t k = first; k < s->size; k += 8) {
      Weights along = cubic(s->east[k]), across = cubic(s->north[k]);
      double *row = s->frame + (ptrdiff_t)s->corner[k];
      for (size_t i = 0; i < 4; i++, row += s->frame_width)
#pragma omp simd
        for (size_t j = 0; j < 4; j++)
          row[j] += arrived[k] * across.of[i] * along.of[j];
    }
  fold_frame(s, a);
}

static void add_hill(const Step *s, double height, double *q) {
  vector_add(s->layer, height, s->hill, q + s->layer);
}

/* q += sign dE ψ */
static void add_coupling(const Step *s, double sign, const double df[2], const double *psi,
                         double *q) {
  for (size_t k = 0; k < s->layer; k++) {
    double apart = sign * (psi[k] - psi[s->layer + k]);
    q[k] -= df[0] * apart;
    q[s->layer + k] += df[1] * apart;
  }
}

static void coupling_adjoint(const Step *s, double sign, const double *psi, const double *q_bar,
                             double f_bar[2]) {
  for (size_t k = 0; k < s->layer; k++) {
    double apart = sign * (psi[k] - psi[s->layer + k]);
    f_bar[0] -= q_bar[k] * apart;
    f_bar[1] += q_bar[s->layer + k] * apart;
  }
}

/* Leaves a in s->q. */
static void depart(Step *s, const double *parameters, const double *psi) {
  s->terms = terms_of(parameters);
  find_departures(s, psi);
  channel_vorticity(s->channel, s->terms.f, false, psi, s->q);
  add_hill(s, s->terms.height, s->q);
}

static void arrive(const Step *s, double *after) {
  carry(s, s->q);
  for (size_t l = 0; l < 2; l++)
    vector_add(s->layer, -s->h * s->terms.gradient[l], s->v + l * s->layer, s->q + l * s->layer);
  add_hill(s, -s->terms.height, s->q);
  channel_invert(s->channel, s->terms.f, false, s->q, after, s->inversion);
}

/* ψ⁺ is needed only for the derivatives in the parameters. */
VECTORIZED static void linearise(Step *s, const double *parameters, const double *psi,
                                 bool with_after) {
  depart(s, parameters, psi);
  fill_frame(s, s->q);
  ptrdiff_t width = (ptrdiff_t)s->frame_width;
  for (size_t k = 0; k < s->size; k++) {
    double east = s->east[k], north = s->north[k], corner = s->corner[k];
    double along = interpolate(s->frame, width, corner, cubic_slope(east), cubic(north));
    s->north_slope[k] = interpolate(s->frame, width, corner, cubic(east), cubic_slope(north));
    s->east_slope[k] = along;
  }
  if (with_after)
    arrive(s, s->after);
}

static void gather(size_t size, const double *batch, size_t count, double *column) {
  for (size_t k = 0; k < size; k++)
    column[k] = batch[k * count];
}

static void scatter(size_t size, const double *column, size_t count, double *batch) {
  for (size_t k = 0; k < size; k++)
    batch[k * count] = column[k];
}

static bool stopped(const Call *call) {
  return call->context && context_stopped(call->context);
}

static void value(const Function *f, const Call *call, size_t count, const double *x, double *y) {
  Step s = begin(f, call);
  for (size_t j = 0; j < count && !stopped(call); j++) {
    double parameters[QG_PARAMETERS];
    gather(QG_PARAMETERS, call->parameters + j, count, parameters);
    gather(s.size, x + j, count, s.column);
    depart(&s, parameters, s.column);
    arrive(&s, s.column);
    scatter(s.size, s.column, count, y + j);
  }
}

/* Takes s->column to its change after the step. `d` is NULL if the parameters do not change. */
VECTORIZED static void push_forward(const Step *s, const double *psi, const Terms *d) {
  double cells = s->h / s->channel->spacing;
  differences(s, s->column, s->du, s->column, s->dv);
  channel_vorticity(s->channel, s->terms.f, false, s->column, s->q);
  if (d) {
    add_coupling(s, 1, d->f, psi, s->q);
    add_hill(s, d->height, s->q);
  }
  carry(s, s->q);
  for (size_t l = 0; l < 2; l++) {
    double d_wind = d ? d->wind[l] : 0, d_gradient = d ? d->gradient[l] : 0;
    double gradient = s->terms.gradient[l], h = s->h;
#pragma omp simd
    for (size_t k = l * s->layer; k < (l + 1) * s->layer; k++)
      s->q[k] -= cells * (s->east_slope[k] * (d_wind + s->du[k]) + s->north_slope[k] * s->dv[k]) +
                 h * (gradient * s->dv[k] + d_gradient * s->v[k]);
  }
  if (d) {
    add_coupling(s, -1, d->f, s->after, s->q);
    add_hill(s, -d->height, s->q);
  }
  channel_invert(s->channel, s->terms.f, false, s->q, s->column, s->inversion);
}

static void tangent(const Function *f, const Call *call, const double *x, size_t count,
                    const double *dx, const double *dp, double *dy) {
  Step s = begin(f, call);
  linearise(&s, call->parameters, x, dp != NULL);
  for (size_t j = 0; j < count && !stopped(call); j++) {
    double changes[QG_PARAMETERS] = {0};
    if (dp)
      gather(QG_PARAMETERS, dp + j, count, changes);
    Terms d = terms_tangent(call->parameters, changes);
    gather(s.size, dx + j, count, s.column);
    push_forward(&s, x, dp ? &d : NULL);
    scatter(s.size, s.column, count, dy + j);
  }
}

/* `arrived` and `left` are the adjoints of E ψ⁺ and of a. */
static Terms term_gradients(const Step *s, const double *psi, const double *arrived,
                            const double *left) {
  size_t layer = s->layer;
  Terms bar = {.height = vector_dot(layer, s->hill, left + layer) -
                         vector_dot(layer, s->hill, arrived + layer)};
  coupling_adjoint(s, 1, psi, left, bar.f);
  coupling_adjoint(s, -1, s->after, arrived, bar.f);
  for (size_t l = 0, k = 0; l < 2; l++, k += layer) {
    bar.wind[l] = -s->h / s->channel->spacing * vector_dot(layer, s->east_slope + k, arrived + k);
    bar.gradient[l] = -s->h * vector_dot(layer, s->v + k, arrived + k);
  }
  return bar;
}

VECTORIZED static void adjoint(const Function *f, const Call *call, const double *x,
                               const double *y_bar, double *x_bar, double *p_bar) {
  Step s = begin(f, call);
  double cells = s.h / s.channel->spacing, *arrived = s.column, *left = s.q;
  linearise(&s, call->parameters, x, p_bar != NULL);
  channel_invert(s.channel, s.terms.f, true, y_bar, arrived, s.inversion);
  carry_transposed(&s, arrived, left);
  if (p_bar) {
    Terms bar = term_gradients(&s, x, arrived, left);
    terms_adjoint(call->parameters, &bar, p_bar);
  }
  /* The slopes become minus the adjoints of u and v, which suits the transposed differences. */
  for (size_t l = 0; l < 2; l++)
#pragma omp simd
    for (size_t k = l * s.layer; k < (l + 1) * s.layer; k++) {
      s.east_slope[k] *= cells * arrived[k];
      s.north_slope[k] = (cells * s.north_slope[k] + s.h * s.terms.gradient[l]) * arrived[k];
    }
  differences(&s, s.east_slope, s.du, s.north_slope, s.dv);
  channel_vorticity(s.channel, s.terms.f, true, left, s.column);
#pragma omp simd
  for (size_t k = 0; k < s.size; k++)
    x_bar[k] += s.column[k] + s.du[k] + s.dv[k];
}

static const FunctionKind substep_kind = {
    .work = work, .value = value, .tangent = tangent, .adjoint = adjoint};

const Function *qg_substep(Context *context, const Channel *channel, const double *hill) {
  Substep *substep = NEW(context, Substep, 1);
  if (!substep)
    return NULL;
  size_t size = 2 * channel->rows * channel->columns;
  *substep = (Substep){.function = {.kind = &substep_kind, .inputs = size, .outputs = size},
                       .channel = *channel,
                       .hill = hill};
  return &substep->function;
}
