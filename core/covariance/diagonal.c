/* Independent errors. A component with no error has no place in v. */
#include <math.h>

#include "base/vector.h"
#include "covariance/covariance.h"

typedef struct {
  Covariance covariance;
  bool uniform; /* and positive */
} Diagonal;

static size_t work(const Covariance *c, size_t count) {
  (void)c, (void)count;
  return 0;
}

INLINED void scale(size_t size, double factor, const double *x, double *y) {
#pragma omp simd
  for (size_t i = 0; i < size; i++)
    y[i] = factor * x[i];
}

/* Handles the cases that are one flat loop, in which L is its own transpose. */
INLINED bool scale_flat(const Covariance *c, size_t count, const double *x, double *y) {
  if (((const Diagonal *)c)->uniform) {
    scale(c->size * count, c->std[0], x, y);
    return true;
  }
  if (count > 1 || !c->definite)
    return false;
#pragma omp simd
  for (size_t i = 0; i < c->size; i++)
    y[i] = c->std[i] * x[i];
  return true;
}

VECTORIZED static void root(const Covariance *c, size_t count, const double *v, double *x,
                            double *work) {
  (void)work;
  if (scale_flat(c, count, v, x))
    return;
  for (size_t i = 0, k = 0; i < c->size; i++)
    if (c->std[i] > 0)
      scale(count, c->std[i], v + count * k++, x + count * i);
    else
      vector_zero(count, x + count * i);
}

VECTORIZED static void root_transpose(const Covariance *c, size_t count, const double *x, double *v,
                                      double *work) {
  (void)work;
  if (scale_flat(c, count, x, v))
    return;
  for (size_t i = 0, k = 0; i < c->size; i++)
    if (c->std[i] > 0)
      scale(count, c->std[i], x + count * i, v + count * k++);
}

VECTORIZED static void multiply(const Covariance *c, const double *x, double *y, double *work) {
  (void)work;
  if (((const Diagonal *)c)->uniform) {
    scale(c->size, c->std[0] * c->std[0], x, y);
    return;
  }
#pragma omp simd
  for (size_t i = 0; i < c->size; i++)
    y[i] = c->std[i] * c->std[i] * x[i];
}

VECTORIZED static void whiten(const Covariance *c, const double *x, double *v, double *work) {
  (void)work;
  if (((const Diagonal *)c)->uniform) {
    scale(c->size, 1 / c->std[0], x, v);
    return;
  }
  for (size_t i = 0, k = 0; i < c->size; i++)
    if (c->std[i] > 0)
      v[k++] = x[i] / c->std[i];
}

static const CovarianceKind diagonal_kind = {work, root, root_transpose, multiply, whiten};

const Covariance *covariance_diagonal(Context *context, size_t size, const double *std) {
  size_t rank = 0;
  bool uniform = size > 0 && isnormal(std[0]);
  for (size_t i = 0; i < size; i++) {
    if (!(std[i] >= 0 && isfinite(std[i] * std[i]))) {
      context_reject(context, "", "the standard deviation %g of component %zu is %s", std[i], i,
                     std[i] < 0 ? "negative" : "too large to square: use other units");
      return NULL;
    }
    rank += std[i] > 0;
    uniform &= std[i] == std[0];
  }
  Diagonal *diagonal = NEW(context, Diagonal, 1);
  if (!diagonal)
    return NULL;
  diagonal->covariance = (Covariance){.kind = &diagonal_kind,
                                      .size = size,
                                      .rank = rank,
                                      .std = std,
                                      .diagonal = true,
                                      .definite = rank == size};
  diagonal->uniform = uniform;
  return &diagonal->covariance;
}

bool covariance_underflows(const Covariance *c) {
  bool found = false;
  for (size_t i = 0; i < c->size; i++)
    found = found || (c->std[i] > 0 && c->std[i] * c->std[i] < LEAST_SQUARES);
  return found;
}

const Covariance *covariance_adjustable(Context *context, size_t size, const double *std) {
  Diagonal *diagonal = (Diagonal *)covariance_diagonal(context, size, std);
  if (diagonal)
    diagonal->uniform = false;
  return (const Covariance *)diagonal;
}
