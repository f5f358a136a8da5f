/* Chooses how to hold a field's correlation. */
#include "covariance/field.h"

#include <math.h>

#include "base/vector.h"

enum {
  SMALL_FIELD = 128,
  SMALL_LINE = 384,      /* a matrix is worth more where the alternative is padding */
  SMALL_PLANE = 1024,    /* likewise */
  COARSE_PLANE = 1024,   /* most nodes of a coarse grid */
  COARSE_LINE = 40,      /* the same for a line, each point of which has a weight for each node */
  CHEAP_PADDING = 5,     /* times the field's points */
  MOST_PADDING = 64,     /* likewise, */
  ANY_PADDING = 1 << 24, /* unless the padded grid has no more points than this */
};

static const Axis POINT = {.points = 1, .spacing = 1, .boundary = BOUNDARY_PERIODIC};

static const Covariance *field_dense(Context *context, const Axis axes[2], const Kernel *kernel) {
  size_t columns = axes[1].points, n = axes[0].points * columns;
  double *matrix = context_doubles(context, n + 1, n);
  if (!matrix)
    return NULL;
  double *by_offset = matrix + n * n;
  for (size_t i = 0; i < axes[0].points; i++)
    for (size_t j = 0; j < columns; j++)
      by_offset[i * columns + j] = kernel_at(
          kernel, hypot(axis_distance(&axes[0], (double)i), axis_distance(&axes[1], (double)j)));
  for (size_t i = 0; i < n; i++)
    for (size_t j = 0; j <= i; j++) {
      size_t a = i % columns, b = j % columns, across = a > b ? a - b : b - a;
      matrix[i * n + j] = matrix[j * n + i] =
          by_offset[(i / columns - j / columns) * columns + across];
    }
  const Covariance *c = covariance_dense(context, n, matrix);
  context_free(context, matrix);
  return c;
}

/* A root with few columns, as a matrix, so that it can be whitened. */
static const Covariance *written_out(Context *context, const Covariance *c) {
  if (!c)
    return NULL;
  double *root = context_doubles(context, c->size, c->rank);
  double *work = context_doubles(context, covariance_work(c, c->rank), 1);
  double *identity = context_doubles(context, c->rank, c->rank);
  if (context->status)
    return NULL;
  matrix_identity(c->rank, identity);
  c->kind->root(c, c->rank, identity, root, work);
  context_free(context, work);
  return covariance_from_root(context, c->size, c->rank, root);
}

static const Covariance *line(Context *context, const Axis *axis, const Correlation *correlation) {
  Axis axes[2] = {POINT, *axis};
  Kernel kernel = {.correlation = correlation};
  if (axis->points <= SMALL_FIELD)
    return field_dense(context, axes, &kernel);
  if (axis_periodic(axis))
    return field_spectral(context, axes, &kernel);
  if (correlation->type != CORRELATION_GAUSSIAN)
    return field_markov(context, axis, correlation);
  if (axis->points <= SMALL_LINE)
    return field_dense(context, axes, &kernel);
  if (smooth_nodes(axes, correlation->length) <= COARSE_LINE)
    return written_out(context, field_smooth(context, axes, &kernel, correlation->length));
  return field_sum(context, field_spectral(context, axes, &kernel), NULL);
}

/* The width of the narrowest Gaussians that an affordable coarse grid resolves. The plane has more
 * points than such a grid, so the search ends. */
static double finest_split(const Axis axes[2]) {
  double width =
      fmax((double)axes[0].points * axes[0].spacing, (double)axes[1].points * axes[1].spacing);
  while (smooth_nodes(axes, 0.95 * width) <= COARSE_PLANE)
    width *= 0.95;
  return width;
}

/* A long correlation would need padding without bound. Its wide Gaussians go to a coarse grid, and
 * only the narrow ones are padded for. */
static const Covariance *bounded_plane(Context *context, const Axis axes[2],
                                       const Correlation *correlation) {
  double points = (double)axes[0].points * (double)axes[1].points, split = finest_split(axes);
  Kernel whole = {.correlation = correlation}, narrow = {correlation, KERNEL_NARROW, split},
         wide = {correlation, KERNEL_WIDE, split};
  double enough = fmax(CHEAP_PADDING * points, 1.5 * spectral_points(axes, &narrow));
  const Kernel *near = spectral_points(axes, &whole) <= enough ? &whole : &narrow;
  if (!(spectral_points(axes, near) <= fmax(MOST_PADDING * points, ANY_PADDING))) {
    context_reject(context, "/length",
                   "on a field as narrow as %zu × %zu, this length needs a padded grid of %.3g "
                   "points; shorten it, or use the type \"gaussian\"",
                   axes[0].points, axes[1].points, spectral_points(axes, near));
    return NULL;
  }
  const Covariance *spectral = field_spectral(context, axes, near);
  return field_sum(context, spectral,
                   near == &whole ? NULL : field_smooth(context, axes, &wide, split));
}

static const Covariance *any_grid(Context *context, const Variable *field,
                                  const Correlation *correlation) {
  size_t n = field->size;
  if (n > SMALL_PLANE || !correlation_is_formula(correlation, &field->grid))
    return field_convolved(context, &field->grid, correlation);
  double *matrix = context_doubles(context, n, n);
  for (size_t i = 0; matrix && i < n; i++) {
    Site here = variable_site(field, i);
    for (size_t j = 0; j <= i; j++)
      matrix[i * n + j] = matrix[j * n + i] =
          correlation_of_places(correlation, &field->grid, here.at, variable_site(field, j).at);
  }
  const Covariance *c = matrix ? covariance_dense(context, n, matrix) : NULL;
  context_free(context, matrix);
  return c;
}

const Covariance *field_correlation(Context *context, const Variable *field,
                                    const Correlation *correlation) {
  bool even = field->grid.dimensions <= 2 && !field->grid.masked;
  Axis axes[2] = {0};
  for (size_t d = 0; even && d < field->grid.dimensions; d++) {
    axes[d] = field->grid.axes[d];
    even = axis_is_even(&axes[d]);
    /* A length of its own is the same as another spacing. */
    axes[d].spacing =
        fabs(axes[d].spacing) * (correlation->length / correlation_length(correlation, d));
  }
  if (!even)
    return any_grid(context, field, correlation);
  Kernel kernel = {.correlation = correlation};
  if (field->size == 1)
    return line(context, &POINT, correlation);
  if (field->grid.dimensions == 1 || axes[1].points == 1)
    return line(context, &axes[0], correlation);
  if (axes[0].points == 1)
    return line(context, &axes[1], correlation);
  if (field->size <= SMALL_FIELD)
    return field_dense(context, axes, &kernel);
  if (axis_periodic(&axes[0]) && axis_periodic(&axes[1]))
    return field_spectral(context, axes, &kernel);
  if (correlation->type == CORRELATION_GAUSSIAN) {
    const Covariance *down = line(context, &axes[0], correlation);
    return field_product(context, down, line(context, &axes[1], correlation));
  }
  return field->size <= SMALL_PLANE ? field_dense(context, axes, &kernel)
                                    : bounded_plane(context, axes, correlation);
}
