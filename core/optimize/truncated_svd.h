/* Linear least squares, min |A x - b|, by the singular value decomposition A = U Σ Vᵀ cut off after
 * r terms: x_r = Σ (θ_k / σ_k) v_k, with θ = Uᵀ b. A has at least as many rows as columns. */
#ifndef OPTIMIZE_TRUNCATED_SVD_H
#define OPTIMIZE_TRUNCATED_SVD_H

#include "base/context.h"

typedef struct {
  size_t columns;
  double *singular; /* σ, in descending order */
  double *theta;
  double outside; /* the length of the part of b outside the range of U */
  double *right;  /* Vᵀ by columns: v_k[j] is right[j * columns + k] */
  double *triangle, *left, *work;
  int *integers;
} TruncatedSvd;

/* NULL on failure. */
TruncatedSvd *truncated_svd_new(Context *context, size_t columns);
double truncated_svd_bytes(size_t columns);

/* `data` holds the columns of A and then b, each of `rows` numbers, and is spoilt. Returns false if
 * they are not finite, or if the context is stopped. */
bool truncated_svd_factor(const Context *context, TruncatedSvd *svd, size_t rows, double *data);
void truncated_svd_solve(const TruncatedSvd *svd, size_t rank, double *x);

/* The absolute condition number of x_r: the norm of its derivative by (A, b), whose changes are
 * measured by the Frobenius norm. The bounds take no eigenvalue. All are infinite where σ_r equals
 * σ_(r+1), as x_r is then not even continuous. */
typedef struct {
  double exact, lower, upper;
} Condition;

Condition truncated_svd_condition(TruncatedSvd *svd, size_t rank);

#endif
