#include "models/radau.h"

#include <lapacke.h>

#include "base/vector.h"
#include "optimize/gmres.h"

#define ROOT6 2.44948974278317809820

enum { MOST_PROBES = 16 };

static const double ACCEPTED_RESIDUAL = 1e-10;

const double radau_nodes[RADAU_STAGES] = {(4 - ROOT6) / 10, (4 + ROOT6) / 10, 1};
const double radau_matrix[RADAU_STAGES][RADAU_STAGES] = {
    {(88 - 7 * ROOT6) / 360, (296 - 169 * ROOT6) / 1800, (-2 + 3 * ROOT6) / 225},
    {(296 + 169 * ROOT6) / 1800, (88 + 7 * ROOT6) / 360, (-2 - 3 * ROOT6) / 225},
    {(16 - ROOT6) / 36, (16 + ROOT6) / 36, 1.0 / 9}};

/* The factors are by columns, as LAPACK has them, with the stages of one place side by side. */
typedef struct {
  size_t order, half, rows; /* M's order; its half bandwidth; rows of storage */
  size_t pivots, scratch, end;
} Layout;

size_t radau_batch(const Band *band) {
  return size_min(MOST_PROBES, band->component ? 2 * band->width + 1 : band->width + 1);
}

static Layout layout_of(const Function *f, const Band *band) {
  Layout layout = {.order = size_mul(RADAU_STAGES, f->inputs),
                   .half = RADAU_STAGES * (band->width + 1) - 1};
  size_t vector = padded(layout.order);
  size_t probing = size_mul(2, padded(size_mul(f->inputs, radau_batch(band))));
  size_t solving =
      band->component ? size_add(size_mul(3, vector), gmres_work(layout.order)) : vector;
  layout.rows = band->component ? 3 * layout.half + 1 : layout.order;
  layout.pivots = padded(size_mul(layout.rows, layout.order));
  layout.scratch = size_add(layout.pivots, vector);
  layout.end = layout.order > INT32_MAX ? SIZE_MAX / 8 * 8
                                        : size_add(layout.scratch, size_max(probing, solving));
  return layout;
}

size_t radau_work(const Function *f, const Band *band) {
  return layout_of(f, band).end;
}

void radau_mix(size_t size, double factor, bool transposed, const double *from, double *to) {
  for (size_t r = 0; r < RADAU_STAGES; r++) {
    double weight[RADAU_STAGES];
    for (size_t s = 0; s < RADAU_STAGES; s++)
      weight[s] = factor * (transposed ? radau_matrix[s][r] : radau_matrix[r][s]);
    for (size_t i = 0; i < size; i++)
      to[r * size + i] +=
          weight[0] * from[i] + weight[1] * from[size + i] + weight[2] * from[2 * size + i];
  }
}

static size_t component_at(const Band *band, size_t place) {
  return band->component ? band->component[place] : place;
}

static double *entry(const Radau *radau, const Layout *layout, size_t row, size_t column) {
  size_t offset = radau->band->component ? 2 * layout->half + row - column : row;
  return radau->work + column * layout->rows + offset;
}

/* Columns of one colour share no row of the band, so one tangent finds them all. */
static size_t colour_of(const Band *band, size_t place) {
  size_t period = size_min(2 * band->width + 1, band->field_places);
  return place < band->field_places ? place % period : period + place - band->field_places;
}

/* Enters the columns of f'(Y_stage) whose colours start at `first`. */
static void probe(const Radau *radau, const Layout *layout, size_t stage, size_t first,
                  size_t count) {
  const Band *band = radau->band;
  size_t n = radau->f->inputs;
  double *directions = radau->work + layout->scratch, *responses = directions + padded(n * count);
  vector_zero(n * count, directions);
  for (size_t place = 0; place < n; place++)
    if (colour_of(band, place) - first < count)
      directions[component_at(band, place) * count + colour_of(band, place) - first] = 1;
  Call call = radau_call(radau, stage);
  radau->f->kind->tangent(radau->f, &call, radau->stages + stage * n, count, directions, NULL,
                          responses);
  for (size_t place = 0; place < n; place++) {
    size_t j = colour_of(band, place) - first, end = size_min(n, place + band->width + 1);
    for (size_t row = place - size_min(place, band->width); j < count && row < end; row++) {
      bool blurred = row >= band->field_places && place < band->field_places;
      double slope = blurred ? 0 : radau->h * responses[component_at(band, row) * count + j];
      double *block = entry(radau, layout, RADAU_STAGES * row, RADAU_STAGES * place + stage);
      for (size_t r = 0; r < RADAU_STAGES; r++)
        block[r] = (row == place && r == stage) - radau_matrix[r][stage] * slope;
    }
  }
}

bool radau_factor(const Radau *radau) {
  const Band *band = radau->band;
  Layout layout = layout_of(radau->f, band);
  size_t n = radau->f->inputs, batch = radau_batch(band);
  size_t colours = size_min(2 * band->width + 1, band->field_places) + n - band->field_places;
  vector_zero(layout.pivots, radau->work);
  for (size_t stage = 0; stage < RADAU_STAGES; stage++)
    for (size_t first = 0; first < colours; first += batch)
      probe(radau, &layout, stage, first, size_min(batch, colours - first));
  if (!vector_finite(layout.pivots, radau->work))
    return false;
  lapack_int order = (lapack_int)layout.order, half = (lapack_int)layout.half;
  lapack_int *pivots = (lapack_int *)(radau->work + layout.pivots);
  if (!band->component)
    return LAPACKE_dgetrf_work(LAPACK_COL_MAJOR, order, order, radau->work, order, pivots) == 0;
  return LAPACKE_dgbtrf_work(LAPACK_COL_MAJOR, order, order, half, half, radau->work,
                             (lapack_int)layout.rows, pivots) == 0;
}

typedef struct {
  const Radau *radau;
  Layout layout;
  bool transposed;
} Solve;

static void apply_factors(const Solve *solve, double *b) {
  const Radau *radau = solve->radau;
  const Layout *layout = &solve->layout;
  size_t n = radau->f->inputs;
  double *ordered = radau->work + layout->scratch;
  for (size_t place = 0; place < n; place++)
    for (size_t s = 0; s < RADAU_STAGES; s++)
      ordered[RADAU_STAGES * place + s] = b[s * n + component_at(radau->band, place)];
  lapack_int order = (lapack_int)layout->order, half = (lapack_int)layout->half;
  const lapack_int *pivots = (const lapack_int *)(radau->work + layout->pivots);
  char side = solve->transposed ? 'T' : 'N';
  if (radau->band->component)
    LAPACKE_dgbtrs_work(LAPACK_COL_MAJOR, side, order, half, half, 1, radau->work,
                        (lapack_int)layout->rows, pivots, ordered, order);
  else
    LAPACKE_dgetrs_work(LAPACK_COL_MAJOR, side, order, 1, radau->work, order, pivots, ordered,
                        order);
  for (size_t place = 0; place < n; place++)
    for (size_t s = 0; s < RADAU_STAGES; s++)
      b[s * n + component_at(radau->band, place)] = ordered[RADAU_STAGES * place + s];
}

/* The band's inverse times M, so that a residual measures the error. */
static void apply_preconditioned(const void *data, const double *x, double *product) {
  const Solve *solve = data;
  const Radau *radau = solve->radau;
  const Function *f = radau->f;
  size_t n = f->inputs, order = solve->layout.order;
  double *between = radau->work + solve->layout.scratch + padded(order);
  vector_copy(order, x, product);
  if (solve->transposed) {
    vector_zero(order, between);
    radau_mix(n, -radau->h, true, x, between);
  }
  for (size_t s = 0; s < RADAU_STAGES; s++) {
    Call call = radau_call(radau, s);
    if (solve->transposed)
      f->kind->adjoint(f, &call, radau->stages + s * n, between + s * n, product + s * n, NULL);
    else
      f->kind->tangent(f, &call, radau->stages + s * n, 1, x + s * n, NULL, between + s * n);
  }
  if (!solve->transposed)
    radau_mix(n, -radau->h, false, between, product);
  apply_factors(solve, product);
}

bool radau_solve(const Radau *radau, bool transposed, double *b) {
  Solve solve = {radau, layout_of(radau->f, radau->band), transposed};
  size_t order = solve.layout.order;
  apply_factors(&solve, b);
  if (!radau->band->component)
    return vector_finite(order, b);
  double *right = radau->work + solve.layout.scratch + 2 * padded(order);
  vector_copy(order, b, right);
  GmresSystem system = {order, apply_preconditioned, &solve, radau->call.context};
  return gmres_solve(&system, right, b, right + padded(order)) <= ACCEPTED_RESIDUAL;
}
