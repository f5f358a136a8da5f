#include "sweep/reflect.h"

#include <math.h>

#include "base/lanes.h"

enum { GROUP = 4, PAIR = 2, POLL_WORK = 1 << 16 };

/* Runs the statements for each of `count` rows r and each reflection k of a block. */
#define EACH_PRODUCT(...)                                                                          \
  _Pragma("GCC unroll 2") for (size_t r = 0; r < count; r++)                                       \
      _Pragma("GCC unroll 4") for (size_t k = 0; k < REFLECTION_BLOCK; k++) {                      \
    __VA_ARGS__                                                                                    \
  }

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
  for (; rows > 0; rows--, first += stride, dots = dots ? dots + 1 : NULL)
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

typedef struct {
  const double *u, *factors, *weights;
  double overlaps[REFLECTION_BLOCK][REFLECTION_BLOCK]; /* of each u with the ones before */
} Reflections;

/* The dots are all taken with the row as it stands, and corrected for the earlier reflections. */
INLINED void block_group(size_t count, double *first, size_t stride, size_t length,
                         const Reflections *b, double *sums) {
  double lanes[PAIR][REFLECTION_BLOCK][LANES], scaled[PAIR][REFLECTION_BLOCK];
  EACH_PRODUCT(EACH_LANE(lanes[r][k][p] = first[r * stride + p] * b->u[k * stride + p]))
  for (size_t j = LANES; j < length; j += LANES) {
    EACH_PRODUCT(EACH_LANE(lanes[r][k][p] += first[r * stride + j + p] * b->u[k * stride + j + p]))
  }
  EACH_PRODUCT(double dot = lanes_sum(lanes[r][k]);
               for (size_t before = 0; before < k; before++) dot -=
               scaled[r][before] * b->overlaps[k][before];
               scaled[r][k] = b->factors[k] * dot; if (sums) sums[r] += b->weights[k] * dot;)
  for (size_t j = 0; j < length; j += LANES)
#pragma GCC unroll 2
    for (size_t r = 0; r < count; r++) {
      const double *c = scaled[r], *u = b->u + j;
      double *x = first + r * stride + j;
      EACH_LANE(x[p] = x[p] - c[0] * u[p] - c[1] * u[stride + p] - c[2] * u[2 * stride + p] -
                       c[3] * u[3 * stride + p])
    }
}

VECTORIZED void rows_reflect_block(Rows matrix, size_t begin, size_t end, const double *u,
                                   const double *factors, const double *weights, double *sums) {
  size_t stride = matrix.stride, length = end - begin, i = 0;
  Reflections block = {u + begin, factors, weights, {{0}}};
  for (size_t k = 1; k < REFLECTION_BLOCK; k++)
    for (size_t before = 0; before < k; before++) {
      double lanes[LANES] = {0};
      for (size_t j = begin; j < end; j += LANES)
        EACH_LANE(lanes[p] += u[k * stride + j + p] * u[before * stride + j + p])
      block.overlaps[k][before] = lanes_sum(lanes);
    }
  for (double *first = matrix.data + begin; i < matrix.rows; i += PAIR)
    if (i + PAIR <= matrix.rows)
      block_group(PAIR, first + i * stride, stride, length, &block, sums ? sums + i : NULL);
    else
      block_group(1, first + i * stride, stride, length, &block, sums ? sums + i : NULL);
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
  size_t used = 0, count = size_min(matrix.rows, width);
  size_t blocked = size_min(width, reach) < BLOCK_WIDTH ? 0 : count - count % REFLECTION_BLOCK;
  double factors[REFLECTION_BLOCK];
  for (size_t i = 0; i < count; i++) {
    size_t k = i % REFLECTION_BLOCK, next_block = i - k + REFLECTION_BLOCK;
    double *u = work + (i < blocked ? k * matrix.stride : 0);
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
    size_t at_once = (i < blocked ? next_block : matrix.rows) - i - 1;
    reflect((Rows){row + matrix.stride, at_once, matrix.stride}, begin, end, u, factor, NULL);
    factors[k] = factor;
    if (i < blocked && end < matrix.stride)
      EACH_LANE(u[end + p] = 0) /* a later row of the block may reach one group further */
    if (i < blocked && i + 1 == next_block && next_block < matrix.rows)
      rows_reflect_block((Rows){row + matrix.stride, matrix.rows - next_block, matrix.stride},
                         begin, end, work, factors, NULL, NULL);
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
