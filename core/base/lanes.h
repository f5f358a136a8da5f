/* Eight doubles as one value, for kernels that the compiler does not vectorise well on its own. In
 * a VECTORIZED function it becomes one AVX-512 register, or two or four narrower ones. */
#ifndef BASE_LANES_H
#define BASE_LANES_H

#include <stdint.h>

#include "base/vector.h"

enum { LANES = 8 };

typedef double Lanes __attribute__((vector_size(64), may_alias));
typedef double LooseLanes __attribute__((vector_size(64), may_alias, aligned(8)));
typedef double HalfLanes __attribute__((vector_size(32), may_alias, aligned(8)));
typedef int64_t LaneMask __attribute__((vector_size(64), may_alias, aligned(8)));

/* The mask of the lanes from `first` on, for `first` up to LANES. It is read from a table because
 * GCC compares such wide values one lane at a time. */
INLINED const LaneMask *lanes_from(size_t first) {
  static const int64_t table[2 * LANES] = {0, 0, 0, 0, 0, 0, 0, 0, -1, -1, -1, -1, -1, -1, -1, -1};
  return (const LaneMask *)(table + LANES - first);
}

#define WHERE(mask, value) ((Lanes)((mask) & (LaneMask)(value)))

#define FOLDED(v)                                                                                  \
  ((HalfLanes){(v)[0], (v)[1], (v)[2], (v)[3]} + (HalfLanes){(v)[4], (v)[5], (v)[6], (v)[7]})

INLINED double lanes_sum(const Lanes *v) {
  HalfLanes half = FOLDED(*v);
  return (half[0] + half[2]) + (half[1] + half[3]);
}

/* The sums of four values at once, in far fewer shuffles than one by one. */
INLINED void lanes_sum_four(const Lanes v[4], HalfLanes *sums) {
  HalfLanes a = FOLDED(v[0]), b = FOLDED(v[1]), c = FOLDED(v[2]), d = FOLDED(v[3]);
  HalfLanes ab = (HalfLanes){a[0], b[0], a[2], b[2]} + (HalfLanes){a[1], b[1], a[3], b[3]};
  HalfLanes cd = (HalfLanes){c[0], d[0], c[2], d[2]} + (HalfLanes){c[1], d[1], c[3], d[3]};
  *sums = (HalfLanes){ab[0], ab[1], cd[0], cd[1]} + (HalfLanes){ab[2], ab[3], cd[2], cd[3]};
}

/* Copies whole groups of lanes, so both sides need room for up to 7 numbers past `count`. */
INLINED void lanes_copy(size_t count, const double *from, double *to) {
  size_t i = 0;
  do {
    *(LooseLanes *)(to + i) = *(const LooseLanes *)(from + i);
    /* Keeps the loop from becoming a call of memcpy, which costs more than these short copies. */
    __asm__("" : "+r"(i));
  } while ((i += LANES) < count);
}

#endif
