#include "base/reflect.h"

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

/* A number for each reflection of a block, or a piece of a row. It fits an AVX2 register. */
typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
#define PICK __builtin_shufflevector

/* A row's dots d are all taken before any reflection. It then loses Σ d[k] shares[k] of the u, and
 * d · worth is the weighted sum of the dots that it would have had in turn. */
typedef struct {
  const double *u;
  Four shares[REFLECTION_BLOCK], worth;
} Reflections;

INLINED void sum_parts(const Four parts[REFLECTION_BLOCK], Four *totals) {
  Four low = PICK(parts[0], parts[1], 0, 4, 2, 6) + PICK(parts[0], parts[1], 1, 5, 3, 7);
  Four high = PICK(parts[2], parts[3], 0, 4, 2, 6) + PICK(parts[2], parts[3], 1, 5, 3, 7);
  *totals = PICK(low, high, 0, 1, 4, 5) + PICK(low, high, 2, 3, 6, 7);
}

INLINED void dot_with_block(size_t count, const double *first, size_t stride, size_t length,
                            const double *u, Four *dots) {
  Four parts[GROUP][REFLECTION_BLOCK] = {{{0}}};
  for (size_t j = 0; j < length; j += 4)
#pragma GCC unroll 4
    for (size_t r = 0; r < count; r++)
#pragma GCC unroll 4
      for (size_t k = 0; k < REFLECTION_BLOCK; k++)
        parts[r][k] +=
            *(const Four *)(first + r * stride + j) * *(const Four *)(u + k * stride + j);
#pragma GCC unroll 4
  for (size_t r = 0; r < count; r++)
    sum_parts(parts[r], &dots[r]);
}

INLINED void block_group(size_t count, double *first, size_t stride, size_t length,
                         const Reflections *b, double *sums) {
  Four dots[GROUP];
  double lost[GROUP][REFLECTION_BLOCK];
  dot_with_block(count, first, stride, length, b->u, dots);
#pragma GCC unroll 4
  for (size_t r = 0; r < count; r++) {
    Four d = dots[r], gained = d * b->worth;
    *(Four *)lost[r] =
        d[0] * b->shares[0] + d[1] * b->shares[1] + d[2] * b->shares[2] + d[3] * b->shares[3];
    if (sums)
      sums[r] += (gained[0] + gained[2]) + (gained[1] + gained[3]);
  }
  for (size_t j = 0; j < length; j += LANES) {
    const double *u = b->u + j;
    double *x = first + j;
#pragma omp simd
    for (size_t p = 0; p < LANES; p++) {
      double u0 = u[p], u1 = u[stride + p], u2 = u[2 * stride + p], u3 = u[3 * stride + p];
#pragma GCC unroll 4
      for (size_t r = 0; r < count; r++)
        x[r * stride + p] = x[r * stride + p] - lost[r][0] * u0 - lost[r][1] * u1 -
                            lost[r][2] * u2 - lost[r][3] * u3;
    }
  }
}

VECTORIZED void rows_reflect_block(Rows matrix, size_t begin, size_t end, const double *u,
                                   const double *factors, const double *weights, double *sums) {
  size_t stride = matrix.stride, length = end - begin, i = 0;
  Reflections block = {.u = u + begin};
  Four overlaps[REFLECTION_BLOCK], scaled[REFLECTION_BLOCK];
  dot_with_block(REFLECTION_BLOCK - 1, block.u + stride, stride, length, block.u, overlaps + 1);
#pragma GCC unroll 4
  for (size_t k = 0; k < REFLECTION_BLOCK; k++) {
    Four in_turn = {k == 0, k == 1, k == 2, k == 3};
    for (size_t before = 0; before < k; before++)
      in_turn -= overlaps[k][before] * scaled[before];
    scaled[k] = factors[k] * in_turn;
    block.worth += (sums ? weights[k] : 0) * in_turn;
  }
#pragma GCC unroll 4
  for (size_t k = 0; k < REFLECTION_BLOCK; k++)
    block.shares[k] = (Four){scaled[0][k], scaled[1][k], scaled[2][k], scaled[3][k]};
  double *first = matrix.data + begin;
  for (; i + GROUP <= matrix.rows; i += GROUP)
    block_group(GROUP, first + i * stride, stride, length, &block, sums ? sums + i : NULL);
  for (; i < matrix.rows; i++)
    block_group(1, first + i * stride, stride, length, &block, sums ? sums + i : NULL);
}

/* On the tape a reflection I - τ u uᵀ is u from its diagonal on, then τ and the length of u. */
size_t lq_tape_size(size_t rows, size_t width, size_t reach) {
  size_t total = 0;
  for (size_t i = 0; i < size_min(rows, width); i++)
    total = size_add(total, size_min(width - i, size_add(reach, 1)) + 2);
  return total;
}

/* For a row whose squares underflow: redoes its reflection u, of which all but the first entry are
 * the row's, at a length near 1. Returns 2/|u|², or 0 for a row of zeros. */
static double reflect_tiny_row(size_t length, double pivot, double *u, double *diagonal) {
  u[0] = pivot;
  double norm = copysign(vector_distance(length, u, 0), pivot);
  *diagonal = -norm;
  if (norm == 0)
    return 0;
  for (size_t j = 0; j < length; j++)
    u[j] /= norm;
  u[0] += 1;
  return 1 / u[0];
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
    double factor = 1 / (square + norm * pivot);
    EACH_LANE(double diagonal = p == place ? norm : 0; u[begin + p] = head[p] + diagonal;
              row[begin + p] = (whole[p] - head[p]) - diagonal)
    if (square < LEAST_SQUARES)
      factor = reflect_tiny_row(end - i, pivot, u + i, row + i);
    size_t at_once = (i < blocked ? next_block : matrix.rows) - i - 1;
    reflect((Rows){row + matrix.stride, at_once, matrix.stride}, begin, end, u, factor, NULL);
    factors[k] = factor;
    if (i < blocked && end < matrix.stride)
      EACH_LANE(u[end + p] = 0) /* a later row of the block may reach one group further */
    if (i < blocked && i + 1 == next_block && next_block < matrix.rows)
      rows_reflect_block((Rows){row + matrix.stride, matrix.rows - next_block, matrix.stride},
                         begin, end, work, factors, NULL, NULL);
    if (tape) {
      if (blocked)
        tape_prefetch(tape, (ptrdiff_t)(count * length + TAPE_PACE * used),
                      TAPE_PACE * (length + 2));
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
