#include "covariance/cholesky.h"

#include <float.h>
#include <lapacke.h>
#include <math.h>

#include "base/vector.h"

/* The least share of its variance that a usable pivot has left. */
static const double USABLE_PIVOT = 1e-12;

static void scale_to_unit_diagonal(size_t n, const double *matrix, const double *std,
                                   double *unit) {
  for (size_t i = 0; i < n; i++) {
    for (size_t j = 0; j < i; j++)
      if (std[i] > 0 && std[j] > 0)
        unit[i * n + j] = (matrix[i * n + j] / 2 + matrix[j * n + i] / 2) / std[i] / std[j];
    unit[i * n + i] = std[i] > 0;
  }
}

Status cholesky_factor(Context *context, size_t size, const double *matrix, double tolerance,
                       Cholesky *factor) {
  *factor = (Cholesky){
      .size = size, .std = context_doubles(context, size, 1), .order = NEW(context, int, size)};
  double *unit = context_doubles(context, size + 2, size);
  if (context_poll(context))
    return context->status;
  for (size_t i = 0; i < size; i++)
    factor->std[i] = sqrt(matrix[i * size + i]);
  scale_to_unit_diagonal(size, matrix, factor->std, unit);
  int n = (int)size, rank = 0;
  if (size && !context_poll(context))
    LAPACKE_dpstrf_work(LAPACK_COL_MAJOR, 'U', n, unit, n, factor->order, &rank,
                        fmax(tolerance, (double)(size + 8) * DBL_EPSILON), unit + size * size);
  factor->rank = (size_t)rank;
  factor->root = context_doubles(context, size, factor->rank);
  if (context_poll(context))
    return context->status;
  for (size_t k = 0; k < size; k++) {
    size_t i = rank ? (size_t)factor->order[k] - 1 : k;
    factor->order[k] = (int)i;
    for (size_t j = 0; j < size_min(k + 1, factor->rank); j++)
      factor->root[i * factor->rank + j] = factor->std[i] * unit[k * size + j];
    if (k == factor->usable && k < factor->rank && unit[k * size + k] > sqrt(USABLE_PIVOT))
      factor->usable++;
  }
  context_free(context, unit);
  return STATUS_OK;
}

void cholesky_forward(const Cholesky *factor, const double *x, double *v) {
  for (size_t k = 0; k < factor->usable; k++) {
    const double *row = factor->root + factor->order[k] * factor->rank;
    v[k] = (x[factor->order[k]] - vector_dot(k, row, v)) / row[k];
  }
  vector_zero(factor->rank - factor->usable, v + factor->usable);
}

void cholesky_backward(const Cholesky *factor, double *v, double *x) {
  vector_zero(factor->size, x);
  for (size_t k = factor->usable; k-- > 0;) {
    const double *row = factor->root + factor->order[k] * factor->rank;
    x[factor->order[k]] = v[k] / row[k];
    vector_add(k, -x[factor->order[k]], row, v);
  }
}
