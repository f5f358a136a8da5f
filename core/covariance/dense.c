/* A covariance given as a matrix. */
#include <math.h>

#include "base/vector.h"
#include "covariance/cholesky.h"
#include "covariance/covariance.h"

/* Differences in correlation up to this are put down to the rounding of printed numbers. */
static const double SLACK = 1e-6;

typedef struct {
  Covariance covariance;
  Cholesky factor;
} Dense;

static size_t work(const Covariance *c, size_t count) {
  (void)count;
  return padded(c->rank);
}

static void root(const Covariance *c, size_t count, const double *v, double *x, double *work) {
  (void)work;
  matrix_multiply(c->size, c->rank, count, ((const Dense *)c)->factor.root, v, 0, x);
}

static void root_transpose(const Covariance *c, size_t count, const double *x, double *v,
                           double *work) {
  (void)work;
  matrix_multiply_transposed(c->rank, c->size, count, ((const Dense *)c)->factor.root, x, 0, v);
}

static void multiply(const Covariance *c, const double *x, double *y, double *work) {
  root_transpose(c, 1, x, work, NULL);
  root(c, 1, work, y, NULL);
}

static void whiten(const Covariance *c, const double *x, double *v, double *work) {
  (void)work;
  cholesky_forward(&((const Dense *)c)->factor, x, v);
}

static const CovarianceKind dense_kind = {work, root, root_transpose, multiply, whiten};

static Status check_entries(Context *context, size_t n, const double *matrix, bool *diagonal) {
  for (size_t k = 0; k < n * n; k++)
    if (!isfinite(matrix[k]))
      return context_reject(context, "", "entry [%zu][%zu] of the covariance is not finite", k / n,
                            k % n);
  for (size_t i = 0; i < n; i++) {
    if (matrix[i * n + i] < 0)
      return context_reject(context, "",
                            "the covariance is not positive semidefinite: the variance "
                            "[%zu][%zu] is %g",
                            i, i, matrix[i * n + i]);
    for (size_t j = 0; j < i; j++) {
      double lower = matrix[i * n + j], upper = matrix[j * n + i];
      double most = sqrt(matrix[i * n + i]) * sqrt(matrix[j * n + j]);
      if (fabs(lower - upper) > SLACK * most)
        return context_reject(context, "",
                              "the covariance is not symmetric: [%zu][%zu] is %.9g but "
                              "[%zu][%zu] is %.9g",
                              j, i, upper, i, j, lower);
      if (fabs(lower) > (1 + SLACK) * most)
        return context_reject(context, "",
                              "the covariance is not positive semidefinite: [%zu][%zu] is %.9g, "
                              "but the variances of the two allow at most %.9g",
                              j, i, upper, most);
      *diagonal &= lower == 0 && upper == 0;
    }
  }
  return STATUS_OK;
}

/* The first component whose covariances the factor misses, or the size if there is none. */
static size_t first_missed(Context *context, const Cholesky *factor, const double *matrix) {
  size_t n = factor->size, rank = factor->rank;
  for (size_t a = rank; a < n && !context_poll(context); a++)
    for (size_t b = rank; b <= a; b++) {
      size_t i = factor->order[a], j = factor->order[b];
      double got = vector_dot(rank, factor->root + i * rank, factor->root + j * rank);
      if (!(fabs(got - matrix[i * n + j]) <= 2 * SLACK * factor->std[i] * factor->std[j]))
        return i;
    }
  return n;
}

/* In a singular matrix with rounded entries, a pivot that is only rounding spoils the columns after
 * it. So a matrix is refused only if stopping short of such pivots fails too. */
static Status factor_checked(Context *context, size_t size, const double *matrix,
                             Cholesky *factor) {
  size_t missed = size;
  for (int attempt = 0; attempt < 2; attempt++) {
    Mark mark = context_mark(context);
    if (cholesky_factor(context, size, matrix, attempt * SLACK, factor))
      return context->status;
    missed = first_missed(context, factor, matrix);
    if (missed == size)
      return context->status;
    context_release(context, mark);
  }
  return context_reject(context, "",
                        "the covariance is not positive semidefinite: a combination of component "
                        "%zu with others has a negative variance",
                        missed);
}

const Covariance *covariance_dense(Context *context, size_t size, const double *matrix) {
  bool diagonal = true;
  if (context->status || check_entries(context, size, matrix, &diagonal))
    return NULL;
  if (diagonal) {
    double *std = context_doubles(context, size, 1);
    for (size_t i = 0; std && i < size; i++)
      std[i] = sqrt(matrix[i * size + i]);
    return std ? covariance_diagonal(context, size, std) : NULL;
  }
  Dense *dense = NEW(context, Dense, 1);
  if (!dense || factor_checked(context, size, matrix, &dense->factor))
    return NULL;
  dense->covariance = (Covariance){.kind = &dense_kind,
                                   .size = size,
                                   .rank = dense->factor.rank,
                                   .std = dense->factor.std,
                                   .definite = dense->factor.usable == size};
  return &dense->covariance;
}
