/* The Kalman analysis in the space of N members, with LAPACK.
 *
 * S holds the whitened anomalies of m predicted observations over √(N-1), and A the anomalies of
 * any rows of the ensemble. With G = I + SᵀS, the analysis adds to those rows
 *
 *     A G⁻¹ Sᵀ D                          for one column of D a member (perturbed observations),
 *     A G⁻¹ Sᵀ d 1ᵀ + A (G^(-½) - I)      for a single column d (square root).
 *
 * Either is kept as A Pᵀ C with min(m, N) rows in P and C, so nothing is m × m for many
 * observations, or N × N for many members. */
#ifndef ENSEMBLE_TRANSFORM_H
#define ENSEMBLE_TRANSFORM_H

#include "base/context.h"

/* Forming SᵀS loses this factor in accuracy; past it, the singular values of S are used. */
#define MOST_GRAM_TRACE 1e6

typedef struct {
  size_t count, members;
  const double *anomalies;   /* S: count × members */
  size_t columns;            /* 1 or `members` */
  const double *innovations; /* D: count × columns, whitened and over √(N-1) */
} Evidence;

typedef struct Transform Transform;

Transform *transform_new(Context *context, size_t most_values, size_t members);
double transform_bytes(size_t most_values, size_t members);

/* False if the evidence is too large to be factored, or the job is stopping. */
bool transform_prepare(Transform *t, const Evidence *evidence);
/* Analyses rows of an ensemble in place. */
void transform_apply(Transform *t, size_t rows, double *x);

/* These follow transform_prepare() with the same S. */
/* w = G⁻¹ Sᵀ d. Returns dᵀ (I + S Sᵀ)⁻¹ d. */
double transform_solve(Transform *t, const Evidence *evidence, const double *d, double *w);
/* G^(-½), which is N × N. */
void transform_root(Transform *t, double *root);
double transform_log_determinant(const Transform *t);

#endif
