#include "sweep/replay.h"

#include <math.h>

#include "base/lanes.h"

enum { MOST_GROUPS = 4, POLL_WORK = 1 << 16 };

/* Each column gains (shift - factor u · column) u; `shift` is for the first group alone. Odd and
 * even rows are summed apart, to halve the chain of additions. */
INLINED void reflect_groups(size_t groups, double *top, size_t stride, size_t length,
                            const double *u, double factor, double shift) {
  double even[MOST_GROUPS][LANES], odd[MOST_GROUPS][LANES];
  const double *last = top + (length - 1) * stride;
  double unpaired = length % 2 ? u[length - 1] : 0;
#pragma GCC unroll 4
  for (size_t g = 0; g < groups; g++)
    EACH_LANE(even[g][p] = unpaired * last[g * LANES + p]; odd[g][p] = 0)
  for (size_t j = 0; j + 1 < length; j += 2) {
    const double *row = top + j * stride;
    double first = u[j], second = u[j + 1];
#pragma GCC unroll 4
    for (size_t g = 0; g < groups; g++)
      EACH_LANE(even[g][p] += first * row[g * LANES + p];
                odd[g][p] += second * row[stride + g * LANES + p])
  }
#pragma GCC unroll 4
  for (size_t g = 0; g < groups; g++)
    EACH_LANE(even[g][p] = (g ? 0 : shift) - factor * (even[g][p] + odd[g][p]))
  for (size_t j = 0; j < length; j++) {
    double *row = top + j * stride, weight = u[j];
#pragma GCC unroll 4
    for (size_t g = 0; g < groups; g++)
      EACH_LANE(row[g * LANES + p] += weight * even[g][p])
  }
}

INLINED void reflect_one(double *x, size_t length, const double *u, double factor, double shift) {
  double lanes[LANES] = {0}, dot = 0;
  size_t whole = length - length % LANES;
  for (size_t j = 0; j < whole; j += LANES)
    EACH_LANE(lanes[p] += u[j + p] * x[j + p])
  for (size_t j = 0; j < length % LANES; j++)
    dot += u[whole + j] * x[whole + j];
  double gain = shift - factor * (whole ? dot + lanes_sum(lanes) : dot);
  for (size_t j = 0; j < whole; j += LANES)
    EACH_LANE(x[j + p] += gain * u[j + p])
  for (size_t j = whole; j < length; j++) {
    x[j] += gain * u[j];
    __asm__("" : "+r"(j)); /* the next reflection loads these one by one */
  }
}

/* The same for up to MOST_GROUPS of the `width` columns that are left. */
INLINED void reflect(size_t width, double *top, size_t stride, size_t length, const double *u,
                     double factor, double shift) {
  if (width == 1)
    reflect_one(top, length, u, factor, shift);
  else if (width >= MOST_GROUPS * LANES)
    reflect_groups(MOST_GROUPS, top, stride, length, u, factor, shift);
  else if (width == 3 * LANES)
    reflect_groups(3, top, stride, length, u, factor, shift);
  else if (width == 2 * LANES)
    reflect_groups(2, top, stride, length, u, factor, shift);
  else
    reflect_groups(1, top, stride, length, u, factor, shift);
}

/* A strip of columns stays in the cache for all the reflections. */
VECTORIZED const double *replay_reflections(const Context *context, Rows batch, size_t width,
                                            size_t count, const double *tape_end) {
  const double *u = tape_end;
  for (size_t first = 0; first < width; first += MOST_GROUPS * LANES) {
    u = tape_end;
    for (size_t i = count; i-- > 0;) {
      size_t length = (size_t)(ptrdiff_t)u[-1];
      u -= length + 2;
      if (first == 0 && length > LANES)
        tape_prefetch(tape_end, TAPE_PACE * (u - tape_end) - (ptrdiff_t)(count * length),
                      TAPE_PACE * (length + 2));
      reflect(width - first, batch.data + i * batch.stride + first, batch.stride, length, u,
              u[length], 0);
    }
    if (count * width > POLL_WORK && context_stopped(context))
      break;
  }
  return u;
}

size_t update_axis(size_t length, const double *f) {
  size_t axis = 0;
  for (size_t j = 1; j < length; j++)
    axis = fabs(f[j]) > fabs(f[axis]) ? j : axis;
  return axis;
}

VECTORIZED const double *replay_updates(Rows batch, size_t width, size_t count,
                                        const double *tape_end) {
  const double *f = tape_end;
  for (; count > 0; count--) {
    f -= batch.rows + 2;
    double factor = f[batch.rows], move = f[batch.rows + 1];
    if (factor < 0) {
      double *axis = batch.data + update_axis(batch.rows, f) * batch.stride;
      vector_scale(width, -factor, axis);
      for (size_t p = 0; p < size_min(width, LANES); p++)
        axis[p] += move;
      factor = 2 / vector_dot(batch.rows, f, f);
      move = 0;
    }
    for (size_t first = 0; first < width; first += MOST_GROUPS * LANES)
      reflect(width - first, batch.data + first, batch.stride, batch.rows, f, factor,
              first ? 0 : move);
  }
  return f;
}

/* Whole groups are stored, because loading a group just after storing one number stalls. */
VECTORIZED void replay_unit_rows(Rows batch, size_t width, size_t first) {
  if (width == 1) {
    vector_zero(batch.rows, batch.data);
    return;
  }
  for (size_t j = 0; j < batch.rows; j++)
    for (size_t k = 0; k < width; k += LANES) {
      size_t place = first + j - k;
      EACH_LANE(batch.data[j * batch.stride + k + p] = p == place ? 1 : 0)
    }
}
