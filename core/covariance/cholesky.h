/* The pivoted Cholesky factor of a semidefinite matrix, for the kinds that hold one. Pivots are
 * chosen on the matrix scaled to a unit diagonal, so that units play no part. */
#ifndef COVARIANCE_CHOLESKY_H
#define COVARIANCE_CHOLESKY_H

#include "base/context.h"

typedef struct {
  size_t size, rank;
  double *root;  /* size × rank */
  double *std;   /* the square roots of the matrix's diagonal */
  int *order;    /* row order[k] of the root ends at column k */
  size_t usable; /* leading columns whose pivots stand well clear of rounding */
} Cholesky;

/* Stops when no component has more than `tolerance` of its variance left; 0 means rounding. The
 * matrix must be finite, with no negative diagonal. What is left over is not checked. */
Status cholesky_factor(Context *context, size_t size, const double *matrix, double tolerance,
                       Cholesky *factor);
/* Solves root v = x in the rows of the usable pivots; the rest of v is zero. */
void cholesky_forward(const Cholesky *factor, const double *x, double *v);
/* Solves rootᵀ x = v likewise, and loses v. */
void cholesky_backward(const Cholesky *factor, double *v, double *x);

#endif
