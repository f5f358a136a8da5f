/* A correlation on a padded grid, with or without a smooth part: L = [spectral, smooth]. It is
 * wider than the field, so the shortest v with L v = x takes an iteration. */
#include "base/vector.h"
#include "covariance/field.h"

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
  return size_max(product_work(sum, count), product_work(sum, 1) + whitening_work(c));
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

static void invert_on_padded_grid(const Covariance *c, const double *x, double *y, double *work) {
  spectral_inverse(((const Sum *)c)->spectral, x, y, work);
}

static void whiten(const Covariance *c, const double *x, double *v, double *work) {
  whiten_by_iteration(((const Sum *)c)->context, c, invert_on_padded_grid, x, v, work);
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
