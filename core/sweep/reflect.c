#include "sweep/reflect.h"

#include <math.h>

#include "base/lanes.h"

enum { GROUP = 4, POLL_WORK = 1 << 16 };

/* Several rows at once share the loads of u and hide the latency of their sums. */
INLINED void reflect_group(size_t count, double *first, size_t stride, size_t length,
                           const double *u, double factor, double *dots) {
  double sums[GROUP][LANES], scaled[GROUP];
  for (size_t r = 0; r < count; r++)
    EACH_LANE(sums[r][p] = first[r * stride + p] * u[p])
  for (size_t j = LANES; j < length; j += LANES)
#pragma GCC unroll 4
    for (size_t r = 0; r < count; r++)
      EACH_LANE(sums[r][p] += first[r * stride + j + p] * u[j + p])
  for (size_t r = 0; r < count; r++) {
    double dot = lanes_sum(sums[r]);
    if (dots)
      dots[r] = dot;
    scaled[r] = factor * dot;
  }
  for (size_t j = 0; j < length; j += LANES) {
    double piece[LANES];
    EACH_LANE(piece[p] = u[j + p])
#pragma GCC unroll 4
    for (size_t r = 0; r < count; r++)
      EACH_LANE(first[r * stride + j + p] -= scaled[r] * piece[p])
  }
}

INLINED void reflect_rows(size_t rows, double *first, size_t stride, size_t length, const double *u,
                          double factor, double *dots) {
  for (; rows >= GROUP; rows -= GROUP, first += GROUP * stride, dots = dots ? dots + GROUP : NULL)
    reflect_group(GROUP, first, stride, length, u, factor, dots);
  for (; rows > 0; rows--, first += stride, dots += dots ? 1 : 0)
    reflect_group(1, first, stride, length, u, factor, dots);
}

/* Rows of one or two groups, as in tiny states, get code with no inner loops. */
INLINED void reflect(Rows matrix, size_t begin, size_t end, const double *u, double factor,
                     double *dots) {
  double *first = matrix.data + begin;
  if (end - begin == LANES)
    reflect_rows(matrix.rows, first, matrix.stride, LANES, u + begin, factor, dots);
  else if (end - begin == 2 * LANES)
    reflect_rows(matrix.rows, first, matrix.stride, 2 * LANES, u + begin, factor, dots);
  else
    reflect_rows(matrix.rows, first, matrix.stride, end - begin, u + begin, factor, dots);
}

VECTORIZED void rows_reflect(Rows matrix, size_t begin, size_t end, const double *u, double factor,
                             double *dots) {
  reflect(matrix, begin, end, u, factor, dots);
}

/* On the tape a reflection I - τ u uᵀ is u from its diagonal on, then τ and the length of u. */
size_t lq_tape_size(size_t rows, size_t width, size_t reach) {
  size_t total = 0;
  for (size_t i = 0; i < size_min(rows, width); i++)
    total = size_add(total, size_min(width - i, size_add(reach, 1)) + 2);
  return total;
}

VECTORIZED size_t rows_triangularize(const Context *context, Rows matrix, size_t width,
                                     size_t reach, double *tape, double *work) {
  double *u = work;
  size_t used = 0;
  for (size_t i = 0; i < size_min(matrix.rows, width); i++) {
    double *row = matrix.data + i * matrix.stride, pivot = row[i];
    size_t length = size_min(width - i, size_add(reach, 1));
    size_t begin = i / LANES * LANES, end = padded(i + length);
    /* Whole groups are stored, because loading a group just after storing one number stalls. */
    size_t place = i - begin;
    double squares[LANES], head[LANES], whole[LANES];
    EACH_LANE(whole[p] = row[begin + p]; head[p] = p >= place ? whole[p] : 0;
              squares[p] = head[p] * head[p])
    for (size_t j = begin + LANES; j < end; j += LANES)
      EACH_LANE(double x = row[j + p]; u[j + p] = x; row[j + p] = 0; squares[p] += x * x)
    double square = lanes_sum(squares), norm = copysign(sqrt(square), pivot);
    /* Below this the squares lose their digits, and the row counts as zero. */
    double factor = square < 1e-290 ? 0 : 1 / (square + norm * pivot);
    EACH_LANE(double diagonal = p == place ? norm : 0; u[begin + p] = head[p] + diagonal;
              row[begin + p] = (whole[p] - head[p]) - diagonal)
    reflect((Rows){row + matrix.stride, matrix.rows - i - 1, matrix.stride}, begin, end, u, factor,
            NULL);
    if (tape) {
      lanes_copy(length, u + i, tape + used);
      used += length;
      tape[used++] = factor;
      tape[used++] = (double)length;
    }
    if (matrix.rows * width > POLL_WORK && context_stopped(context))
      break;
  }
  return used;
}

VECTORIZED void rows_pack(Rows matrix, size_t columns, size_t stride, double *packed) {
  for (size_t i = 0; i < matrix.rows; i++)
    lanes_copy(columns, matrix.data + i * matrix.stride, packed + i * stride);
}
