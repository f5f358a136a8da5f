/* Conjugate gradients for the regularised problem: minimise ½|u + p|² + ½|G u + r|².
 *
 * The Hessian I + GᵀG has no eigenvalue below 1, so half the squared gradient bounds what is left
 * to gain. Both solvers start from u = 0 and make the same iterates in exact arithmetic. */
#ifndef OPTIMIZE_LEAST_SQUARES_H
#define OPTIMIZE_LEAST_SQUARES_H

#include <math.h>

#include "base/context.h"

typedef struct {
  double square, along_gradient; /* |u|² and u · p */
} ControlProducts;

/* The solvers see u only through these, so for rpcg it need not be held as a plain vector. */
typedef struct {
  size_t controls, rows;
  const double *residuals; /* r */
  /* y = G u */
  void (*forward)(void *self, const double *u, double *y);
  /* u = Gᵀ y + weight p */
  ControlProducts (*backward)(void *self, const double *y, double weight, double *u);
  void *self;
} LeastSquares;

/* Stop once what is left is below `share` of the gain so far, or below `enough`. */
typedef struct {
  double share, enough;
  size_t most_iterations;
} InnerLimits;

typedef struct {
  size_t iterations;
  double gain, left;
  double largest_eigenvalue; /* of the Hessian: an estimate from below */
} InnerResult;

static inline bool inner_done(const InnerLimits *limits, const InnerResult *result) {
  return !(result->left > limits->enough && result->left > limits->share * result->gain) ||
         result->iterations >= limits->most_iterations;
}

/* The gradient is a difference of terms of size |G| |r|, and means nothing below their rounding.
 * Where G is so large that this could hide a real share of the cost, nothing is proved. */
static inline bool inner_lost_in_rounding(double square, double largest_eigenvalue,
                                          double residual_square) {
  return square <= fmin(1e-30 * largest_eigenvalue, 1e-6) * residual_square;
}

/* Each writes the solution u and its image G u. */

/* In control space. */
size_t cg_work(size_t controls, size_t rows);
InnerResult cg_solve(const Context *context, const LeastSquares *problem, const InnerLimits *limits,
                     double *u, double *image, double *work);

/* In observation space (restricted preconditioned CG), where the first `stored` residuals are
 * cheap to keep, and later ones are made orthogonal to them. */
size_t rpcg_work(size_t rows, size_t stored);
/* Leaves the solution Gᵀ a + a₀ p as (a, a₀) at the start of `work`, and uses u only to pass it
 * from backward() to forward(). `image` may be NULL. */
InnerResult rpcg_iterate(const Context *context, const LeastSquares *problem,
                         const InnerLimits *limits, size_t stored, double *u, double *image,
                         double *work);
InnerResult rpcg_solve(const Context *context, const LeastSquares *problem,
                       const InnerLimits *limits, size_t stored, double *u, double *image,
                       double *work);

#endif
