#include "optimize/truncated_svd.h"

#include <float.h>
#include <lapacke.h>
#include <math.h>

#include "base/vector.h"

enum { BLOCK = 16, ROWS_AT_ONCE = 256 };

/* What dgesdd asks for, with room to work in blocks. */
static size_t work_size(size_t columns) {
  return size_mul(size_add(columns, 1), size_add(size_mul(4, columns), 8 + 2 * BLOCK));
}

double truncated_svd_bytes(size_t columns) {
  double order = (double)columns + 1;
  return sizeof(TruncatedSvd) + 8 * (order * (3 * order + 6) + (double)work_size(columns));
}

TruncatedSvd *truncated_svd_new(Context *context, size_t columns) {
  TruncatedSvd made = {.columns = columns,
                       .singular = context_doubles(context, columns, 1),
                       .theta = context_doubles(context, columns, 1),
                       .right = context_doubles(context, columns, columns),
                       .triangle = context_doubles(context, columns + 1, columns + 1),
                       .left = context_doubles(context, columns, columns),
                       .work = context_doubles(context, work_size(columns), 1),
                       .integers = NEW(context, int, size_mul(8, columns))};
  return context_copy(context, &made, 1, sizeof made);
}

/* Reduces [A b] to a triangle with the same solution, some rows at a time so that it can stop. */
static bool reduce(const Context *context, TruncatedSvd *svd, size_t rows, double *data) {
  int order = (int)svd->columns + 1, block = order < BLOCK ? order : BLOCK;
  vector_zero((size_t)order * order, svd->triangle);
  for (size_t first = 0; first < rows; first += ROWS_AT_ONCE) {
    if (context_stopped(context))
      return false;
    LAPACKE_dtpqrt_work(LAPACK_COL_MAJOR, (int)size_min(ROWS_AT_ONCE, rows - first), order, 0,
                        block, svd->triangle, order, data + first, (int)rows, svd->work, block,
                        svd->work + block * order);
  }
  return !context_stopped(context) && vector_finite((size_t)order * order, svd->triangle);
}

bool truncated_svd_factor(const Context *context, TruncatedSvd *svd, size_t rows, double *data) {
  size_t n = svd->columns;
  if (!reduce(context, svd, rows, data))
    return false;
  const double *b = svd->triangle + n * (n + 1);
  svd->outside = fabs(b[n]);
  if (n && LAPACKE_dgesdd_work(LAPACK_COL_MAJOR, 'S', (int)n, (int)n, svd->triangle, (int)n + 1,
                               svd->singular, svd->left, (int)n, svd->right, (int)n, svd->work,
                               (int)work_size(n), svd->integers) != 0)
    return false;
  for (size_t k = 0; k < n; k++)
    svd->theta[k] = vector_dot(n, svd->left + k * n, b);
  return true;
}

void truncated_svd_solve(const TruncatedSvd *svd, size_t rank, double *x) {
  for (size_t k = 0; k < rank; k++)
    svd->work[k] = svd->singular[k] > 0 ? svd->theta[k] / svd->singular[k] : 0;
  for (size_t j = 0; j < svd->columns; j++)
    x[j] = vector_dot(rank, svd->right + j * svd->columns, svd->work);
}

/* Δ = x_r' x_r'ᵀ in the basis V (Bergou 2014, proposition 3.6). A kept direction t and a dropped
 * one k turn into each other at the rate 1 / (σ_t² - σ_k²). Entries are given without their signs,
 * which a change of the basis's signs would supply. */
static void fill_sensitivity(const TruncatedSvd *svd, size_t rank, double *delta) {
  size_t n = svd->columns;
  const double *sigma = svd->singular, *theta = svd->theta;
  double solution = 0;
  for (size_t t = 0; t < rank; t++)
    solution += pow(theta[t] / sigma[t], 2);
  vector_zero(n * n, delta);
  for (size_t t = 0; t < rank; t++) {
    delta[t * n + t] = (1 + solution + pow(svd->outside / sigma[t], 2)) / (sigma[t] * sigma[t]);
    for (size_t k = rank; k < n; k++) {
      double rate = 1 / ((sigma[t] - sigma[k]) * (sigma[t] + sigma[k]));
      double ratio = sigma[k] / sigma[t], kept = rate * theta[t], dropped = rate * theta[k];
      delta[t * n + t] += (1 + ratio * ratio) * dropped * dropped;
      delta[k * n + k] += (1 + ratio * ratio) * kept * kept;
      delta[t * n + k] = delta[k * n + t] = 2 * ratio * fabs(kept * dropped);
    }
  }
}

/* The largest eigenvalue of a matrix with no negative entry lies between its least and its greatest
 * row sum, and that of a symmetric one is at least any entry of its diagonal. */
Condition truncated_svd_condition(TruncatedSvd *svd, size_t rank) {
  size_t n = svd->columns;
  Condition none = {INFINITY, INFINITY, INFINITY};
  double gap = svd->singular[rank - 1] - (rank < n ? svd->singular[rank] : 0);
  if (!(gap > (double)n * DBL_EPSILON * svd->singular[0]))
    return none;
  double *delta = svd->left, least = INFINITY, greatest = 0, diagonal = 0;
  fill_sensitivity(svd, rank, delta);
  for (size_t i = 0; i < n; i++) {
    double sum = 0;
    for (size_t j = 0; j < n; j++)
      sum += delta[i * n + j];
    least = fmin(least, sum);
    greatest = fmax(greatest, sum);
    diagonal = fmax(diagonal, delta[i * n + i]);
  }
  double *eigenvalues = svd->triangle;
  if (!vector_finite(n * n, delta) ||
      LAPACKE_dsyev_work(LAPACK_COL_MAJOR, 'N', 'U', (int)n, delta, (int)n, eigenvalues, svd->work,
                         (int)work_size(n)) != 0)
    return none;
  return (Condition){sqrt(eigenvalues[n - 1]), sqrt(fmax(least, diagonal)), sqrt(greatest)};
}
