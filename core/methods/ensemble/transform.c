#include "methods/ensemble/transform.h"

#include <lapacke.h>
#include <math.h>

#include "base/eigen.h"
#include "base/product.h"
#include "base/vector.h"
#include "methods/ensemble/members.h"

enum { BLOCK_NUMBERS = 8192 }; /* of the ensemble, updated at a time */

/* With S = U Σ Vᵀ, the basis P is Σ Vᵀ. From the eigenvectors of SᵀS it is Vᵀ (`unit`), and U is
 * not formed. Neither divides by a singular value. */
struct Transform {
  const Context *context;
  size_t members, rank, block;
  bool unit;
  double *basis, *coefficients; /* rank × members */
  double *left;                 /* U, in rows of `members` numbers */
  double *squares, *along;      /* Σ², and a vector of the same length */
  double *anomalies, *projected;
  double *work;
  size_t work_size;
  lapack_int *integers;
};

static size_t work_size(size_t values, size_t members) {
  size_t rank = size_min(values, members);
  return size_add(size_mul(5 * rank + 70, rank + 1), size_max(values, members));
}

static size_t block_rows(size_t members) {
  return size_max(BLOCK_NUMBERS / members, 16);
}

double transform_bytes(size_t values, size_t members) {
  double rank = (double)size_min(values, members);
  return sizeof(Transform) +
         8 * ((2 * rank + values) * members + 6 * rank +
              (double)block_rows(members) * (members + rank) + (double)work_size(values, members));
}

Transform *transform_new(Context *context, size_t values, size_t members) {
  size_t rank = size_min(values, members), block = block_rows(members);
  if (work_size(values, members) > INT32_MAX)
    context_fail(context, STATUS_TOO_LARGE, "%zu members with %zu observations are too many",
                 members, values);
  Transform made = {.context = context,
                    .members = members,
                    .block = block,
                    .basis = context_doubles(context, rank, members),
                    .coefficients = context_doubles(context, rank, members),
                    .left = context_doubles(context, values, members),
                    .squares = context_doubles(context, rank, 1),
                    .along = context_doubles(context, rank, 1),
                    .anomalies = context_doubles(context, block, members),
                    .projected = context_doubles(context, block, rank),
                    .work = context_doubles(context, work_size(values, members), 1),
                    .work_size = work_size(values, members),
                    .integers = NEW(context, lapack_int, 8 * rank)};
  return context_copy(context, &made, 1, sizeof made);
}

static bool factor_by_gram(Transform *t, size_t m, const double *s) {
  size_t n = t->members, r = t->rank;
  t->unit = m >= n;
  double *vectors = t->unit ? t->basis : t->coefficients;
  gram_in_pieces(t->context, r, t->unit ? m : n, (Operand){s, n, t->unit}, 0, vectors);
  if (!eigen_symmetric(t->context, r, vectors, t->squares, t->work, t->work_size, t->integers))
    return false;
  if (t->unit)
    return true;
  product_in_pieces(t->context, r, m, n, operand(vectors, m), operand(s, n), 0, t->basis);
  for (size_t i = 0; i < m && !context_stopped(t->context); i++)
    for (size_t k = 0; k < r; k++)
      t->left[i * n + k] = vectors[k * m + i];
  return true;
}

/* LAPACK sees Sᵀ, and leaves the larger of U and Vᵀ in its place. */
static bool factor_by_svd(Transform *t, size_t m, const double *s) {
  size_t n = t->members;
  t->unit = false;
  double *larger = m > n ? t->left : t->basis;
  vector_copy(m * n, s, larger);
  if (context_stopped(t->context) ||
      LAPACKE_dgesdd_work(LAPACK_COL_MAJOR, 'O', n, m, larger, n, t->squares, t->basis, n, t->left,
                          n, t->work, t->work_size, t->integers))
    return false;
  for (size_t k = 0; k < t->rank; k++) {
    vector_scale(n, t->squares[k], t->basis + k * n);
    t->squares[k] *= t->squares[k];
  }
  return true;
}

/* The c (rank × columns) for which Pᵀ c = G⁻¹ Sᵀ d. */
static void gain(Transform *t, const Evidence *evidence, size_t columns, const double *d,
                 double *c) {
  size_t m = evidence->count, n = t->members;
  if (t->unit) {
    product_in_pieces(t->context, n, m, columns, operand_transposed(evidence->anomalies, n),
                      operand(d, columns), 0, t->work);
    product_in_pieces(t->context, n, n, columns, operand(t->basis, n), operand(t->work, columns), 0,
                      c);
  } else {
    product_in_pieces(t->context, t->rank, m, columns, operand_transposed(t->left, n),
                      operand(d, columns), 0, c);
  }
  for (size_t k = 0; k < t->rank && !context_stopped(t->context); k++)
    vector_scale(columns, 1 / (1 + t->squares[k]), c + k * columns);
}

/* G^(-½) = I + Σ shrinkage(k) p pᵀ over the rows p of the basis. */
static double shrinkage(const Transform *t, size_t k) {
  double root = sqrt(1 + t->squares[k]);
  return -(t->unit ? t->squares[k] : 1) / (root * (1 + root));
}

bool transform_prepare(Transform *t, const Evidence *evidence) {
  size_t m = evidence->count, n = t->members;
  const double *s = evidence->anomalies;
  t->rank = size_min(m, n);
  double trace = vector_dot(m * n, s, s);
  if (!isfinite(trace) ||
      !(trace <= MOST_GRAM_TRACE ? factor_by_gram(t, m, s) : factor_by_svd(t, m, s)) ||
      context_stopped(t->context))
    return false;
  if (evidence->columns > 1) {
    gain(t, evidence, n, evidence->innovations, t->coefficients);
    return !context_stopped(t->context);
  }
  gain(t, evidence, 1, evidence->innovations, t->along);
  for (size_t k = 0; k < t->rank && !context_stopped(t->context); k++) {
    vector_copy(n, t->basis + k * n, t->coefficients + k * n);
    members_shift(1, n, &t->along[k], shrinkage(t, k), t->coefficients + k * n);
  }
  return !context_stopped(t->context);
}

void transform_apply(Transform *t, size_t rows, double *x) {
  size_t n = t->members;
  for (size_t first = 0; first < rows && !context_stopped(t->context); first += t->block) {
    size_t block = size_min(t->block, rows - first);
    members_centre(block, n, x + first * n, 1, t->anomalies, NULL);
    product_in_pieces(t->context, block, n, t->rank, operand(t->anomalies, n),
                      operand_transposed(t->basis, n), 0, t->projected);
    product_in_pieces(t->context, block, t->rank, n, operand(t->projected, t->rank),
                      operand(t->coefficients, n), 1, x + first * n);
  }
}

double transform_solve(Transform *t, const Evidence *evidence, const double *d, double *w) {
  size_t n = t->members;
  gain(t, evidence, 1, d, t->along);
  matrix_multiply_transposed(n, t->rank, 1, t->basis, t->along, 0, w);
  /* The minimum of |w|² + |d - S w|² is a sum of squares, in which nothing cancels. */
  double total = vector_dot(n, w, w);
  for (size_t i = 0; i < evidence->count; i++) {
    double residual = d[i] - vector_dot(n, evidence->anomalies + i * n, w);
    total += residual * residual;
  }
  return total;
}

void transform_root(Transform *t, double *root) {
  size_t n = t->members;
  matrix_identity(n, root);
  for (size_t first = 0; first < t->rank && !context_stopped(t->context); first += t->block) {
    size_t block = size_min(t->block, t->rank - first);
    vector_copy(block * n, t->basis + first * n, t->anomalies);
    for (size_t k = 0; k < block; k++)
      vector_scale(n, shrinkage(t, first + k), t->anomalies + k * n);
    matrix_multiply_transposed(n, block, n, t->basis + first * n, t->anomalies, 1, root);
  }
}

double transform_log_determinant(const Transform *t) {
  double total = 0;
  for (size_t k = 0; k < t->rank; k++)
    total += log1p(t->squares[k]);
  return total;
}
