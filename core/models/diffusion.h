/* One implicit step of diffusion between ends held at zero:
 * (1 + 2r) y[i] − r (y[i−1] + y[i+1]) = b[i]. */
#ifndef MODELS_DIFFUSION_H
#define MODELS_DIFFUSION_H

#include "base/function.h"

enum { DIFFUSION_MARGIN = 64 };

/* Doubles of workspace for diffusion_solve(). */
static inline size_t diffusion_work(size_t size) {
  return 2 * ((size + 7) / 8 * 8 + 2 * (size_t)DIFFUSION_MARGIN);
}

/* One vector. The caller puts b at work + DIFFUSION_MARGIN, and loses it. `upcoming` is optional.
 */
void diffusion_solve(size_t size, double r, double *work, const Upcoming *upcoming, double *y);

/* A batch in place, by elimination. `r` has one value, or if `each` one a vector; `pivots` has room
 * for `size` times as many. */
void diffusion_eliminate(size_t size, size_t count, const double *r, bool each, double *pivots,
                         double *y);

#endif
