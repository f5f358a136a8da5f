/* Kernels written over groups of eight doubles. In a VECTORIZED function a group becomes one
 * AVX-512 register, or two or four narrower ones. GCC's own vector types would not do: they are
 * many times slower once they exceed the machine's width. */
#ifndef BASE_LANES_H
#define BASE_LANES_H

#include "base/vector.h"

enum { LANES = 8 };

/* Runs the statement for each lane p. */
#define EACH_LANE(...)                                                                             \
  _Pragma("omp simd") for (size_t p = 0; p < LANES; p++) {                                         \
    __VA_ARGS__;                                                                                   \
  }

INLINED double lanes_sum(const double *lanes) {
  double half[LANES / 2];
#pragma omp simd
  for (size_t p = 0; p < LANES / 2; p++)
    half[p] = lanes[p] + lanes[p + LANES / 2];
  return (half[0] + half[2]) + (half[1] + half[3]);
}

/* Copies whole groups, so both sides need room for up to 7 numbers past `count`. */
INLINED void lanes_copy(size_t count, const double *from, double *to) {
  size_t i = 0;
  do {
    EACH_LANE(to[i + p] = from[i + p])
    /* Keeps the loop from becoming a call of memcpy, which costs more than these short copies. */
    __asm__("" : "+r"(i));
  } while ((i += LANES) < count);
}

/* Likewise. */
INLINED void lanes_zero(size_t count, double *x) {
  size_t i = 0;
  do {
    EACH_LANE(x[i + p] = 0)
    __asm__("" : "+r"(i));
  } while ((i += LANES) < count);
}

#endif
