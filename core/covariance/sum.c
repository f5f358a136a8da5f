/* A correlation on a padded grid, with or without a smooth part: L = [spectral, smooth]. It is
 * wider than the field, so the shortest v with L v = x takes an iteration. */
#include <math.h>

#include "base/vector.h"
#include "covariance/field.h"

enum { MOST_ITERATIONS = 400 };

typedef struct {
  Covariance covariance;
  const Covariance *spectral, *smooth;
  const Context *context; /* which outlives this, and may stop the iteration */
} Sum;

static size_t product_work(const Sum *sum, size_t count) {
  size_t smooth = sum->smooth ? size_add(padded(size_mul(sum->covariance.size, count)),
                                         covariance_work(sum->smooth, count))
                              : 0;
  return size_max(covariance_work(sum->spectral, count), smooth);
}

static size_t work(const Covariance *c, size_t count) {
  const Sum *sum = (const Sum *)c;
  return size_max(product_work(sum, count),
                  product_work(sum, 1) + 3 * padded(c->size) + 2 * padded(c->rank));
}

static void root(const Covariance *c, size_t count, const double *v, double *x, double *work) {
  const Covariance *spectral = ((const Sum *)c)->spectral, *smooth = ((const Sum *)c)->smooth;
  spectral->kind->root(spectral, count, v, x, work);
  if (!smooth)
    return;
  smooth->kind->root(smooth, count, v + spectral->rank * count, work,
                     work + padded(c->size * count));
  vector_add(c->size * count, 1, work, x);
}

static void root_transpose(const Covariance *c, size_t count, const double *x, double *v,
                           double *work) {
  const Covariance *spectral = ((const Sum *)c)->spectral, *smooth = ((const Sum *)c)->smooth;
  spectral->kind->root_transpose(spectral, count, x, v, work);
  if (smooth)
    smooth->kind->root_transpose(smooth, count, x, v + spectral->rank * count, work);
}

static void multiply(const Covariance *c, const double *x, double *y, double *work) {
  const Covariance *spectral = ((const Sum *)c)->spectral, *smooth = ((const Sum *)c)->smooth;
  spectral->kind->multiply(spectral, x, y, work);
  if (!smooth)
    return;
  smooth->kind->multiply(smooth, x, work, work + padded(c->size));
  vector_add(c->size, 1, work, y);
}

/* Conjugate gradients on C y = x, preconditioned by the inverse on the padded grid; v = Lᵀ y. The
 * residual wanders when C is nearly singular, so the best iterate is kept. */
static void whiten(const Covariance *c, const double *x, double *v, double *work) {
  const Sum *sum = (const Sum *)c;
  size_t n = c->size;
  double *residual = work, *direction = residual + padded(n), *image = direction + padded(n);
  double *trial = image + padded(n), *change = trial + padded(c->rank);
  double *rest = change + padded(c->rank);
  vector_copy(n, x, residual);
  vector_zero(n, direction);
  vector_zero(c->rank, trial);
  vector_zero(c->rank, v);
  double best = vector_norm(n, x), goal = 1e-11 * best, before = 1;
  for (int k = 0; k < MOST_ITERATIONS && best > goal && !context_stopped(sum->context); k++) {
    spectral_inverse(sum->spectral, residual, image, rest);
    double now = vector_dot(n, residual, image);
    vector_combine(n, 1, image, now / before, direction, direction);
    before = now;
    root_transpose(c, 1, direction, change, rest);
    root(c, 1, change, image, rest);
    double step = now / vector_dot(c->rank, change, change);
    if (!isfinite(step))
      break;
    vector_add(c->rank, step, change, trial);
    vector_add(n, -step, image, residual);
    double norm = vector_norm(n, residual);
    if (norm < best) {
      best = norm;
      vector_copy(c->rank, trial, v);
    }
  }
  if (!isfinite(best))
    vector_fill(c->rank, NAN, v);
}

static const CovarianceKind sum_kind = {work, root, root_transpose, multiply, whiten};

const Covariance *field_sum(Context *context, const Covariance *spectral,
                            const Covariance *smooth) {
  Sum *sum = NEW(context, Sum, 1);
  if (!sum)
    return NULL;
  *sum = (Sum){.covariance = {.kind = &sum_kind,
                              .size = spectral->size,
                              .rank = spectral->rank + (smooth ? smooth->rank : 0)},
               .spectral = spectral,
               .smooth = smooth,
               .context = context};
  return &sum->covariance;
}
