/* The correlation of a field on any grid: one between its levels, times one within each level
 * (lattice.h). Each point is then scaled to a variance of exactly 1, or of 0 if it is masked. */
#include <math.h>

#include "base/vector.h"
#include "covariance/field.h"
#include "covariance/lattice.h"

/* Their correlation is held as a matrix. */
enum { MOST_LEVELS = 2048 };

typedef struct {
  Covariance covariance;
  Levels levels;
  Lattice lattice;
  const Covariance *vertical;
  const uint8_t *shares; /* NULL without a mask */
  double *scales;        /* of each point */
  const Context *context;
} Convolved;

static size_t noise_size(const Convolved *c, size_t count) {
  return padded(size_mul(size_mul(c->vertical->size, c->lattice.node_count), count));
}

static size_t product_work(const Convolved *c, size_t count) {
  return size_add(noise_size(c, count),
                  covariance_work(c->vertical, size_mul(c->lattice.node_count, count)));
}

static size_t work(const Covariance *c, size_t count) {
  const Convolved *own = (const Convolved *)c;
  return size_max(product_work(own, count), product_work(own, 1) + whitening_work(c));
}

INLINED double weight_of(const Convolved *c, size_t level, size_t e) {
  const Lattice *lattice = &c->lattice;
  return lattice->weights[e] *
         (double)(c->shares ? c->shares[level * lattice->starts[lattice->points] + e] : 1);
}

/* From the noise on the nodes to the points, or back. */
VECTORIZED static void convolve(const Convolved *c, bool transposed, size_t count, double *noise,
                                double *x) {
  const Lattice *lattice = &c->lattice;
  for (size_t level = 0; level < c->vertical->size; level++, noise += lattice->node_count * count)
    for (size_t h = 0; h < lattice->points; h++) {
      size_t point = levels_point(&c->levels, level, h), end = lattice->starts[h + 1];
      double *row = x + point * count, scale = c->scales[point], sum = 0;
      for (size_t e = lattice->starts[h]; scale > 0 && e < end; e++) {
        double weight = scale * weight_of(c, level, e), *node = noise + lattice->nodes[e] * count;
        if (transposed)
          for (size_t j = 0; j < count; j++)
            node[j] += weight * row[j];
        else if (count == 1)
          sum += weight * *node;
        else
          for (size_t j = 0; j < count; j++)
            row[j] += weight * node[j];
      }
      if (!transposed && count == 1)
        *row = sum;
    }
}

static void root(const Covariance *c, size_t count, const double *v, double *x, double *work) {
  const Convolved *own = (const Convolved *)c;
  own->vertical->kind->root(own->vertical, own->lattice.node_count * count, v, work,
                            work + noise_size(own, count));
  vector_zero(c->size * count, x);
  convolve(own, false, count, work, x);
}

static void root_transpose(const Covariance *c, size_t count, const double *x, double *v,
                           double *work) {
  const Convolved *own = (const Convolved *)c;
  vector_zero(noise_size(own, count), work);
  convolve(own, true, count, work, (double *)x);
  own->vertical->kind->root_transpose(own->vertical, own->lattice.node_count * count, work, v,
                                      work + noise_size(own, count));
}

static void multiply(const Covariance *c, const double *x, double *y, double *work) {
  root_transpose(c, 1, x, work, work + padded(c->rank));
  root(c, 1, work, y, work + padded(c->rank));
}

static void whiten(const Covariance *c, const double *x, double *v, double *work) {
  whiten_by_iteration(((const Convolved *)c)->context, c, NULL, x, v, work);
}

static const CovarianceKind convolved_kind = {work, root, root_transpose, multiply, whiten};

static const Covariance *between_levels(Context *context, const Levels *levels,
                                        const Correlation *correlation) {
  size_t n = levels->points[LEVELS];
  if (n > MOST_LEVELS)
    context_reject(context, "", "a correlated field has at most %d levels, not %zu", MOST_LEVELS,
                   n);
  double *matrix = context_doubles(context, n, n);
  for (size_t i = 0; matrix && i < n; i++) {
    matrix[i * n + i] = 1;
    for (size_t j = 0; j < i; j++) {
      const Axis *axis = &levels->grid->axes[levels->axes[LEVELS]];
      matrix[i * n + j] = matrix[j * n + i] = correlation_of_levels(
          correlation, levels->grid, axis_coordinate(axis, i) - axis_coordinate(axis, j));
    }
  }
  const Covariance *c = matrix ? covariance_dense(context, n, matrix) : NULL;
  context_free(context, matrix);
  return c;
}

static void find_scales(Convolved *c) {
  const Lattice *lattice = &c->lattice;
  for (size_t level = 0; level < c->vertical->size; level++)
    for (size_t h = 0; h < lattice->points; h++) {
      size_t point = levels_point(&c->levels, level, h);
      double squares = 0;
      for (size_t e = lattice->starts[h]; e < lattice->starts[h + 1]; e++)
        squares += weight_of(c, level, e) * weight_of(c, level, e);
      c->scales[point] = grid_masks(c->levels.grid, point) ? 0 : 1 / sqrt(squares);
    }
}

const Covariance *field_convolved(Context *context, const Grid *grid,
                                  const Correlation *correlation) {
  size_t size = grid_size(grid);
  const Grid *kept = context_copy(context, grid, 1, sizeof *grid);
  Convolved made = {.levels = levels_of(kept ? kept : grid),
                    .scales = context_doubles(context, size, 1),
                    .context = context};
  const size_t *points = made.levels.points;
  if (points[LEVELS] * points[ROWS] * points[COLUMNS] != size)
    context_reject(context, "", "a correlated field has one axis beside latitude and longitude");
  made.vertical = between_levels(context, &made.levels, correlation);
  if (context->status || lattice_build(context, &made.levels, correlation, &made.lattice) ||
      (grid->masked && !(made.shares = lattice_around_land(context, &made.levels, &made.lattice))))
    return NULL;
  find_scales(&made);
  made.covariance = (Covariance){.kind = &convolved_kind,
                                 .size = size,
                                 .rank = size_mul(made.vertical->rank, made.lattice.node_count)};
  Convolved *c = context_copy(context, &made, 1, sizeof made);
  return c ? &c->covariance : NULL;
}
