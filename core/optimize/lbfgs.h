/* Limited-memory BFGS for a smooth function of many unknowns, with a strong-Wolfe line search. */
#ifndef OPTIMIZE_LBFGS_H
#define OPTIMIZE_LBFGS_H

#include "base/context.h"

typedef struct {
  size_t iteration; /* 0 at the start */
  size_t evaluations;
  double value, gradient_norm;
  const double *x, *gradient;
} LbfgsIterate;

typedef struct {
  size_t size;
  size_t pairs; /* of vectors that stand for the Hessian; at least 1 */
  size_t max_iterations;
  /* Returns the value and writes the gradient. If either is not finite, the step was too long. */
  double (*evaluate)(void *self, const double *x, double *gradient);
  /* Called at the start and after each step, always for the point evaluated last. Returns whether
   * that point is good enough. */
  bool (*converged)(void *self, const LbfgsIterate *iterate);
  /* Optional: multiplies in place by a positive definite guess at the inverse Hessian. */
  void (*precondition)(void *self, double *vector);
  /* Optional: the inner product in which the gradient is given and lengths are measured. */
  double (*inner)(void *self, const double *a, const double *b);
  void *self;
  double first_step; /* the longest first trial step, in the units of x; 0 means 1 */
  double noise;      /* the value's relative rounding error; 0 means 1e-13 */
} Lbfgs;

typedef enum {
  LBFGS_CONVERGED,
  LBFGS_ITERATIONS,
  LBFGS_STALLED,     /* neither the value nor the gradient can be lowered any further */
  LBFGS_NOT_FINITE,  /* at the start */
  LBFGS_INTERRUPTED, /* the context's status says why */
} LbfgsStop;

typedef struct {
  LbfgsStop stop;
  size_t iterations, evaluations;
  double value, gradient_norm; /* at x */
} LbfgsResult;

/* Moves x to the last point accepted, which need not be the last evaluated unless it converged.
 * What it allocates, and what the callbacks do, is released before it returns. */
LbfgsResult lbfgs_minimize(Context *context, const Lbfgs *lbfgs, double *x);
/* 2 pairs + 2 vectors. */
double lbfgs_bytes(size_t size, size_t pairs);

#endif
