/* Restarted GMRES for a square system that is known by its products. */
#ifndef OPTIMIZE_GMRES_H
#define OPTIMIZE_GMRES_H

#include "base/function.h"

enum { GMRES_RESTART = 24 };

typedef struct {
  size_t size;
  void (*apply)(const void *data, const double *x, double *product);
  const void *data;
  const Context *context; /* asked whether to stop; may be NULL */
} GmresSystem;

static inline size_t gmres_work(size_t size) {
  return size_mul(GMRES_RESTART + 1, padded(size));
}

/* Solves A x = b from zero, restarting while that helps. Returns the residual's norm over that of
 * b: near rounding unless it stalled, and not finite if it failed or was stopped. */
double gmres_solve(const GmresSystem *system, const double *b, double *x, double *work);

#endif
