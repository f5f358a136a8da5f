/* A covariance given by a square root, such as an ensemble's departures from its mean. */
#include <math.h>

#include "base/vector.h"
#include "covariance/cholesky.h"
#include "covariance/covariance.h"

enum { ROWS_AT_ONCE = 256, REFINEMENTS = 3 };

typedef struct {
  Covariance covariance;
  const double *root;
  /* For whiten(): the factor of L Lᵀ if L is wide, else of Lᵀ W² L, where W = 1/std. */
  Cholesky gram;
} Rooted;

static bool wide(const Covariance *c) {
  return c->rank >= c->size;
}

static size_t work(const Covariance *c, size_t count) {
  (void)count;
  return size_add(padded(c->size), size_mul(2, padded(c->rank)));
}

static void root(const Covariance *c, size_t count, const double *v, double *x, double *work) {
  (void)work;
  matrix_multiply(c->size, c->rank, count, ((const Rooted *)c)->root, v, 0, x);
}

static void root_transpose(const Covariance *c, size_t count, const double *x, double *v,
                           double *work) {
  (void)work;
  matrix_multiply_transposed(c->rank, c->size, count, ((const Rooted *)c)->root, x, 0, v);
}

static void multiply(const Covariance *c, const double *x, double *y, double *work) {
  root_transpose(c, 1, x, work, NULL);
  root(c, 1, work, y, NULL);
}

/* Least squares by the normal equations, refined to win back the digits that those lose. */
static void whiten(const Covariance *c, const double *x, double *v, double *work) {
  const Cholesky *gram = &((const Rooted *)c)->gram;
  double *residual = work, *change = residual + padded(c->size), *inner = change + padded(c->rank);
  vector_zero(c->rank, v);
  for (int pass = 0; pass < REFINEMENTS; pass++) {
    root(c, 1, v, residual, NULL);
    vector_combine(c->size, 1, x, -1, residual, residual);
    if (wide(c)) {
      cholesky_forward(gram, residual, inner);
      cholesky_backward(gram, inner, residual);
      root_transpose(c, 1, residual, change, NULL);
    } else {
      for (size_t i = 0; i < c->size; i++)
        residual[i] = c->std[i] > 0 ? residual[i] / c->std[i] / c->std[i] : 0;
      root_transpose(c, 1, residual, change, NULL);
      cholesky_forward(gram, change, inner);
      cholesky_backward(gram, inner, change);
    }
    vector_add(c->rank, 1, change, v);
  }
}

static const CovarianceKind root_kind = {work, root, root_transpose, multiply, whiten};

Covariance covariance_shape(size_t size, size_t rank) {
  return (Covariance){.kind = &root_kind, .size = size, .rank = rank};
}

/* The Gram matrix of the rows if the root is wide, else of the columns after scaling the rows. */
static double *gram_matrix(Context *context, const Covariance *c, const double *matrix) {
  size_t order = size_min(c->size, c->rank), terms = size_max(c->size, c->rank);
  double *gram = context_doubles(context, order, order);
  double *part = context_doubles(context, size_min(terms, ROWS_AT_ONCE), order);
  for (size_t first = 0; first < terms && !context_poll(context); first += ROWS_AT_ONCE) {
    size_t rows = size_min(ROWS_AT_ONCE, terms - first);
    for (size_t i = first; i < first + rows; i++)
      for (size_t j = 0; j < order; j++)
        part[(i - first) * order + j] = wide(c)         ? matrix[j * c->rank + i]
                                        : c->std[i] > 0 ? matrix[i * c->rank + j] / c->std[i]
                                                        : 0;
    matrix_multiply_transposed(order, rows, order, part, part, 1, gram);
  }
  context_free(context, part);
  return context->status ? NULL : gram;
}

const Covariance *covariance_from_root(Context *context, size_t size, size_t rank,
                                       const double *matrix) {
  Rooted *rooted = NEW(context, Rooted, 1);
  double *std = context_doubles(context, size, 1);
  if (context->status)
    return NULL;
  matrix_row_norms(size, rank, matrix, std);
  if (!vector_finite(size, std)) {
    context_fail(context, STATUS_FAILED, "a variance is not finite");
    return NULL;
  }
  Covariance *c = &rooted->covariance;
  *c = (Covariance){.kind = &root_kind, .size = size, .rank = rank, .std = std};
  rooted->root = matrix;
  double *gram = gram_matrix(context, c, matrix);
  if (!gram || cholesky_factor(context, size_min(size, rank), gram, 0, &rooted->gram))
    return NULL;
  context_free(context, gram);
  c->definite = rooted->gram.usable == size;
  return c;
}

const Covariance *covariance_from_members(Context *context, size_t size, size_t count,
                                          const double *members, double *mean) {
  if (count < 2)
    context_reject(context, "", "an ensemble needs at least 2 members, not %zu", count);
  double *departures = context_doubles(context, size, count);
  if (!departures)
    return NULL;
  double scale = 1 / sqrt((double)count - 1);
  bool tiny = false; /* some variance underflows */
  for (size_t i = 0; i < size; i++) {
    /* Measured from the first member, so that a component which all share has exactly no error. */
    double *row = departures + i * count, shift = 0;
    for (size_t j = 0; j < count; j++) {
      row[j] = members[j * size + i] - members[i];
      shift += row[j];
    }
    shift /= (double)count;
    for (size_t j = 0; j < count; j++)
      row[j] = (row[j] - shift) * scale;
    if (mean)
      mean[i] = members[i] + shift;
    double std = vector_norm(count, row);
    tiny = tiny || (std > 0 && std * std < LEAST_SQUARES);
    if (!isfinite(std * std)) {
      context_reject(context, "", "the variance of component %zu is not finite", i);
      return NULL;
    }
  }
  if (count <= size || tiny)
    return covariance_from_root(context, size, count, departures);
  /* The matrix itself has a narrower root. */
  double *matrix = gram_matrix(context, &(Covariance){.size = size, .rank = count}, departures);
  const Covariance *c = matrix ? covariance_dense(context, size, matrix) : NULL;
  context_free(context, matrix);
  context_free(context, departures);
  return c;
}

double *covariance_dense_root(Context *context, const Covariance *c) {
  double *root = context_doubles(context, c->size, c->rank);
  Mark mark = context_mark(context);
  double *identity = context_doubles(context, c->rank, c->rank);
  double *work = context_doubles(context, covariance_work(c, c->rank), 1);
  if (context->status)
    return NULL;
  matrix_identity(c->rank, identity);
  c->kind->root(c, c->rank, identity, root, work);
  context_release(context, mark);
  return root;
}
