/* Elimination waits on each point in turn, so one vector is solved another way. With S the shift,
 * the matrix is a multiple of (1 − ρS)(1 − ρ/S) on the odd extension of the line, and its inverse
 * is the product over m = 1, 2, 4, ... of the three-point averages with weights (σ, 1 + σ², σ) at
 * distance m, where σ = ρ^m. Each fills the vector lanes, and σ soon falls below rounding. */
#include "models/diffusion.h"

#include <float.h>
#include <math.h>

#include "base/lanes.h"

INLINED void eliminate(size_t size, size_t count, const double *r, size_t each, double *pivots,
                       double *y) {
  size_t width = each ? count : 1;
  for (size_t j = 0; j < width; j++)
    pivots[j] = 1 / (1 + 2 * r[j]);
  for (size_t i = 1; i < size; i++) {
    double *row = pivots + i * width;
    const double *above = row - width;
    bool settled = !each && i > 1 && above[0] == above[-1];
    for (size_t j = 0; j < width; j++)
      row[j] = settled ? above[j] : 1 / (1 + 2 * r[j] - r[j] * r[j] * above[j]);
  }
  for (size_t j = 0; j < count; j++)
    y[j] *= pivots[j * each];
  for (size_t i = 1; i < size; i++) {
    const double *pivot = pivots + i * width, *above = y + (i - 1) * count;
#pragma omp simd
    for (size_t j = 0; j < count; j++)
      y[i * count + j] = flushed((y[i * count + j] + r[j * each] * above[j]) * pivot[j * each]);
  }
  for (size_t i = size - 1; i-- > 0;) {
    const double *pivot = pivots + i * width, *below = y + (i + 1) * count;
#pragma omp simd
    for (size_t j = 0; j < count; j++)
      y[i * count + j] = flushed(y[i * count + j] + r[j * each] * pivot[j * each] * below[j]);
  }
}

VECTORIZED void diffusion_eliminate(size_t size, size_t count, const double *r, bool each,
                                    double *pivots, double *y) {
  if (count == 1)
    eliminate(size, 1, r, 0, pivots, y);
  else if (each)
    eliminate(size, count, r, 1, pivots, y);
  else
    eliminate(size, count, r, 0, pivots, y);
}

INLINED void extend_oddly(ptrdiff_t size, ptrdiff_t reach, double *x) {
  x[-1] = x[size] = 0;
#pragma omp simd
  for (ptrdiff_t i = 1; i < reach; i++) {
    x[-1 - i] = -x[i - 1];
    x[size + i] = -x[size - i];
  }
}

VECTORIZED void diffusion_solve(size_t size, double r, double *work, const Upcoming *upcoming,
                                double *y) {
  double *from = work + DIFFUSION_MARGIN, *to = from + diffusion_work(size) / 2;
  double rho = 2 * r / (1 + 2 * r + sqrt(1 + 4 * r));
  size_t last = 1;
  for (double left = rho * rho; !(left < DBL_EPSILON / 2) && last <= DIFFUSION_MARGIN; last *= 2)
    left *= left;
  if (last > size_min(size, DIFFUSION_MARGIN) || r < 0 || size < LANES) {
    vector_copy(size, from, y);
    diffusion_eliminate(size, 1, &r, false, to, y);
    return;
  }
  double sigma = rho, scale = 1;
  for (size_t m = 1, pass = 0;; m *= 2, pass++) {
    double side = sigma / (1 + sigma * sigma);
    const double *left = from - m, *right = from + m;
    const double *ahead = upcoming && pass < UPCOMING_ROWS ? upcoming->rows[pass] : NULL;
    ahead = ahead ? ahead : from;
    scale *= 1 + 2 * side;
    extend_oddly((ptrdiff_t)size, (ptrdiff_t)m, from);
    if (m == last) {
      double shrink = 1 / scale;
      for (size_t next = 0; next < size; next += LANES) {
        size_t i = size_min(next, size - LANES); /* the last group may overlap the one before */
        __builtin_prefetch(ahead + next, 0, 2);
        EACH_LANE(y[i + p] = flushed(shrink * (from[i + p] + side * (left[i + p] + right[i + p]))))
      }
      return;
    }
#pragma GCC unroll 2
    for (size_t i = 0; i < size; i += LANES) {
      __builtin_prefetch(ahead + i, 0, 2);
      EACH_LANE(to[i + p] = from[i + p] + side * (left[i + p] + right[i + p]))
    }
    double *done = to;
    to = from;
    from = done;
    sigma *= sigma;
  }
}
