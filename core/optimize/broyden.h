/* Limited-memory Broyden for a system of equations f(x) = 0 whose Jacobian is roughly positive. It
 * is the second ("inverse") method with projected updates: each new pair is made orthogonal to
 * those held, so that all their secant equations hold at once. */
#ifndef OPTIMIZE_BROYDEN_H
#define OPTIMIZE_BROYDEN_H

#include "base/context.h"

typedef struct {
  size_t size;
  size_t pairs; /* of vectors that stand for the inverse Jacobian; at least 1 */
  size_t max_iterations;
  /* If the residual is not finite, the step was too long. */
  void (*evaluate)(void *self, const double *x, double *residual);
  /* Called at the start (iteration 0) and after each step, always for the point evaluated last.
   * Returns whether that point is good enough. */
  bool (*converged)(void *self, size_t iteration, const double *x, double norm);
  /* Optional: the inner product in which lengths are measured. */
  double (*inner)(void *self, const double *a, const double *b);
  void *self;
  double first_step; /* the longest first trial step; 0 means 1 */
} Broyden;

typedef enum {
  BROYDEN_CONVERGED,
  BROYDEN_ITERATIONS,
  BROYDEN_STALLED,
  BROYDEN_NOT_FINITE,  /* at the start */
  BROYDEN_INTERRUPTED, /* the context's status says why */
} BroydenStop;

/* Moves x to the point that converged, or else to the one with the least residual. What it
 * allocates is released before it returns. */
BroydenStop broyden_solve(Context *context, const Broyden *broyden, double *x);
/* 2 pairs + 4 vectors. */
double broyden_bytes(size_t size, size_t pairs);

#endif
