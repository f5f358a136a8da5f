/* The correlations of another covariance, with standard deviations that the owner may change. */
#include "base/vector.h"
#include "covariance/covariance.h"

typedef struct {
  Covariance covariance;
  const Covariance *base;
} Rescaled;

static const Covariance *base_of(const Covariance *c) {
  return ((const Rescaled *)c)->base;
}

static size_t work(const Covariance *c, size_t count) {
  return size_add(padded(size_mul(c->size, count)), covariance_work(base_of(c), count));
}

/* y = D x, or D⁻¹ x, where D holds the ratios of the standard deviations. */
static void rescale(const Covariance *c, bool inverse, size_t count, const double *x, double *y) {
  for (size_t i = 0; i < c->size; i++) {
    double from = base_of(c)->std[i], ratio = from > 0 ? c->std[i] / from : 1;
    vector_combine(count, inverse ? 1 / ratio : ratio, x + i * count, 0, x + i * count,
                   y + i * count);
  }
}

static void root(const Covariance *c, size_t count, const double *v, double *x, double *work) {
  base_of(c)->kind->root(base_of(c), count, v, x, work);
  rescale(c, false, count, x, x);
}

static void root_transpose(const Covariance *c, size_t count, const double *x, double *v,
                           double *work) {
  rescale(c, false, count, x, work);
  base_of(c)->kind->root_transpose(base_of(c), count, work, v, work + padded(c->size * count));
}

static void multiply(const Covariance *c, const double *x, double *y, double *work) {
  rescale(c, false, 1, x, work);
  base_of(c)->kind->multiply(base_of(c), work, y, work + padded(c->size));
  rescale(c, false, 1, y, y);
}

static void whiten(const Covariance *c, const double *x, double *v, double *work) {
  rescale(c, true, 1, x, work);
  base_of(c)->kind->whiten(base_of(c), work, v, work + padded(c->size));
}

static const CovarianceKind rescaled_kind = {work, root, root_transpose, multiply, whiten};

const Covariance *covariance_rescaled(Context *context, const Covariance *base, const double *std) {
  Rescaled made = {*base, base};
  made.covariance.kind = &rescaled_kind;
  made.covariance.std = std;
  return context_copy(context, &made, 1, sizeof made);
}
