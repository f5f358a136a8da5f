/* On a periodic grid a correlation is H Λ H, where H is the Hartley transform, which is real and
 * its own transpose. The root is H Λ^½, less the waves whose variance is lost in rounding.
 *
 * An axis that is not periodic is padded by the kernel's reach, and the kernel is summed over its
 * images round the padded grid. Λ then samples a valid spectrum, so it is never negative. */
#include <float.h>
#include <math.h>

#include "base/fourier.h"
#include "base/vector.h"
#include "covariance/field.h"

/* Shares of the greatest variance: what every wave must have for C to count as invertible, and what
 * the preconditioner adds to each. */
static const double DEFINITE = 1e-11, FLOOR = 1e-14, FLOOR_IF_SINGULAR = 1e-7;

typedef struct {
  Covariance covariance;
  size_t rows, columns;           /* of the field */
  size_t grid_rows, grid_columns; /* with the padding */
  fftw_plan plan;
  double *amplitudes; /* of each wave; 0 if left out */
  double floor;       /* added to each squared amplitude by spectral_inverse() */
} Spectral;

static size_t padded_size(const Spectral *s) {
  return s->grid_rows * s->grid_columns;
}

static size_t work(const Covariance *c, size_t count) {
  (void)count;
  const Spectral *s = (const Spectral *)c;
  return padded(padded_size(s)) + padded(padded_size(s) + 2 * s->grid_rows);
}

/* Transforms the grid at the start of the workspace in place, without normalising. */
VECTORIZED static void hartley(const Spectral *s, double *grid) {
  size_t columns = s->grid_columns, half = columns / 2 + 1;
  fftw_complex *spectrum = (fftw_complex *)(grid + padded(padded_size(s)));
  fftw_execute_dft_r2c(s->plan, grid, spectrum);
  for (size_t i = 0; i < s->grid_rows; i++) {
    fftw_complex *row = spectrum + i * half, *mirror = spectrum + (i ? s->grid_rows - i : 0) * half;
    for (size_t j = 0; j < half; j++)
      grid[i * columns + j] = row[j][0] - row[j][1];
    for (size_t j = half; j < columns; j++)
      grid[i * columns + j] = mirror[columns - j][0] + mirror[columns - j][1];
  }
}

static void to_waves(const Spectral *s, const double *x, size_t stride, double *grid) {
  if (padded_size(s) > s->covariance.size)
    vector_zero(padded_size(s), grid);
  for (size_t i = 0; i < s->rows; i++)
    for (size_t j = 0; j < s->columns; j++)
      grid[i * s->grid_columns + j] = x[(i * s->columns + j) * stride];
  hartley(s, grid);
}

static void from_waves(const Spectral *s, double *grid, size_t stride, double *x) {
  hartley(s, grid);
  for (size_t i = 0; i < s->rows; i++)
    for (size_t j = 0; j < s->columns; j++)
      x[(i * s->columns + j) * stride] = grid[i * s->grid_columns + j];
}

static void root(const Covariance *c, size_t count, const double *v, double *x, double *work) {
  const Spectral *s = (const Spectral *)c;
  for (size_t j = 0; j < count; j++) {
    for (size_t wave = 0, k = 0; wave < padded_size(s); wave++)
      work[wave] = s->amplitudes[wave] > 0 ? s->amplitudes[wave] * v[k++ * count + j] : 0;
    from_waves(s, work, count, x + j);
  }
}

static void root_transpose(const Covariance *c, size_t count, const double *x, double *v,
                           double *work) {
  const Spectral *s = (const Spectral *)c;
  for (size_t j = 0; j < count; j++) {
    to_waves(s, x + j, count, work);
    for (size_t wave = 0, k = 0; wave < padded_size(s); wave++)
      if (s->amplitudes[wave] > 0)
        v[k++ * count + j] = s->amplitudes[wave] * work[wave];
  }
}

static void multiply(const Covariance *c, const double *x, double *y, double *work) {
  const Spectral *s = (const Spectral *)c;
  to_waves(s, x, 1, work);
  for (size_t wave = 0; wave < padded_size(s); wave++)
    work[wave] *= s->amplitudes[wave] * s->amplitudes[wave];
  from_waves(s, work, 1, y);
}

static void whiten(const Covariance *c, const double *x, double *v, double *work) {
  const Spectral *s = (const Spectral *)c;
  double points = (double)padded_size(s);
  to_waves(s, x, 1, work);
  for (size_t wave = 0, k = 0; wave < padded_size(s); wave++)
    if (s->amplitudes[wave] > 0)
      v[k++] = work[wave] / (points * s->amplitudes[wave]);
}

void spectral_inverse(const Covariance *spectral, const double *x, double *y, double *work) {
  const Spectral *s = (const Spectral *)spectral;
  double points = (double)padded_size(s);
  to_waves(s, x, 1, work);
  for (size_t wave = 0; wave < padded_size(s); wave++)
    work[wave] /= points * points * (s->amplitudes[wave] * s->amplitudes[wave] + s->floor);
  from_waves(s, work, 1, y);
}

static const CovarianceKind spectral_kind = {work, root, root_transpose, multiply, whiten};

static double padded_points(const Axis *axis, const Kernel *kernel) {
  return (double)axis->points +
         (axis_periodic(axis) ? 0 : ceil(kernel_reach(kernel) / axis->spacing));
}

double spectral_points(const Axis axes[2], const Kernel *kernel) {
  return padded_points(&axes[0], kernel) * padded_points(&axes[1], kernel);
}

/* One direction of the kernel round the padded grid. */
typedef struct {
  size_t points;
  size_t offsets; /* those from 0 that matter; the negative ones mirror them */
  bool periodic;
} Span;

static Span span_of(const Axis *axis, const Kernel *kernel) {
  if (axis_periodic(axis))
    return (Span){axis->points, axis->points / 2 + 1, true};
  size_t points = fourier_size((size_t)padded_points(axis, kernel));
  return (Span){points, points, false};
}

static bool has_mirror(const Span *span, size_t offset) {
  return offset > 0 && !(span->periodic && 2 * offset == span->points);
}

static void add_to_row(const Span *across, size_t offset, double value, double *row) {
  row[offset] += value;
  if (has_mirror(across, offset))
    row[across->points - offset] += value;
}

static void lay_kernel(Context *context, const Axis axes[2], const Span spans[2],
                       const Kernel *kernel, double *grid) {
  double reach = kernel_reach(kernel);
  for (size_t i = 0; i < spans[0].offsets && !context_poll(context); i++) {
    double down = axis_distance(&axes[0], (double)i);
    for (size_t j = 0; j < spans[1].offsets; j++) {
      /* Cutting the tail at `reach` would leave ripples far above the weakest waves. */
      double distance = hypot(down, axis_distance(&axes[1], (double)j));
      if (distance > 1.6 * reach)
        break;
      double value = kernel_at(kernel, distance);
      add_to_row(&spans[1], j, value, grid + i * spans[1].points);
      if (has_mirror(&spans[0], i))
        add_to_row(&spans[1], j, value, grid + (spans[0].points - i) * spans[1].points);
    }
  }
}

const Covariance *field_spectral(Context *context, const Axis axes[2], const Kernel *kernel) {
  Spectral *s = NEW(context, Spectral, 1);
  if (!s)
    return NULL;
  Span spans[2] = {span_of(&axes[0], kernel), span_of(&axes[1], kernel)};
  *s = (Spectral){.covariance = {.kind = &spectral_kind, .size = axes[0].points * axes[1].points},
                  .rows = axes[0].points,
                  .columns = axes[1].points,
                  .grid_rows = spans[0].points,
                  .grid_columns = spans[1].points,
                  .plan = fourier_plan(context, FOURIER_PLANE, spans[0].points, spans[1].points),
                  .amplitudes = context_doubles(context, spans[0].points, spans[1].points)};
  Covariance *c = &s->covariance;
  double *grid = context_doubles(context, work(c, 1), 1);
  lay_kernel(context, axes, spans, kernel, grid);
  if (context->status)
    return NULL;
  hartley(s, grid);
  double greatest = fabs(grid[0]), points = (double)padded_size(s);
  c->definite = padded_size(s) == c->size;
  for (size_t wave = 0; wave < padded_size(s); wave++) {
    c->definite &= grid[wave] > DEFINITE * greatest;
    if (grid[wave] > 2 * DBL_EPSILON * greatest) {
      s->amplitudes[wave] = sqrt(grid[wave] / points);
      c->rank++;
    }
  }
  s->floor =
      fmax((c->rank < padded_size(s) ? FLOOR_IF_SINGULAR : FLOOR) * greatest / points, 1e-200);
  context_free(context, grid);
  return c;
}
