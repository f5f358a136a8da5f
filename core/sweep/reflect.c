#include "sweep/reflect.h"

#include <math.h>

#include "base/vector.h"

typedef double Lanes __attribute__((vector_size(64), may_alias));
enum { LANES = 8, GROUP = 4, POLL_WORK = 1 << 16 };

#define SUM_OF(v)                                                                                  \
  ((((v)[0] + (v)[4]) + ((v)[2] + (v)[6])) + (((v)[1] + (v)[5]) + ((v)[3] + (v)[7])))

/* Several rows at once share the loads of u and hide the latency of the sums. */
INLINED void reflect_group(size_t count, Lanes *row, size_t stride, size_t length, const Lanes *u,
                           double factor, double *dots) {
  Lanes sums[GROUP];
  for (size_t r = 0; r < count; r++)
    sums[r] = row[r * stride] * u[0];
  for (size_t j = 1; j < length; j++)
    for (size_t r = 0; r < count; r++)
      sums[r] += row[r * stride + j] * u[j];
  double scaled[GROUP];
  for (size_t r = 0; r < count; r++) {
    dots[r] = SUM_OF(sums[r]);
    scaled[r] = factor * dots[r];
  }
  for (size_t j = 0; j < length; j++) {
    Lanes piece = u[j];
    for (size_t r = 0; r < count; r++)
      row[r * stride + j] -= scaled[r] * piece;
  }
}

INLINED void reflect(Rows matrix, size_t begin, size_t end, const double *u, double factor,
                     double *dots) {
  size_t stride = matrix.stride / LANES, length = (end - begin) / LANES, i = 0;
  Lanes *rows = (Lanes *)(matrix.data + begin);
  const Lanes *vector = (const Lanes *)(u + begin);
  for (; i + GROUP <= matrix.rows; i += GROUP)
    reflect_group(GROUP, rows + i * stride, stride, length, vector, factor, dots + i);
  for (; i < matrix.rows; i++)
    reflect_group(1, rows + i * stride, stride, length, vector, factor, dots + i);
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
  double *u = work, *dots = work + matrix.stride;
  size_t used = 0;
  for (size_t i = 0; i < size_min(matrix.rows, width); i++) {
    double *row = matrix.data + i * matrix.stride;
    size_t extent = i + size_min(width - i, size_add(reach, 1));
    size_t begin = i / LANES * LANES, end = padded(extent);
    Lanes squares = {0};
    for (size_t j = begin; j < end; j += LANES) {
      typedef long Mask __attribute__((vector_size(64)));
      Mask kept = (Mask){0, 1, 2, 3, 4, 5, 6, 7} + (long)j >= (long)i;
      Lanes whole = *(Lanes *)(row + j), piece = (Lanes)((Mask)whole & kept);
      *(Lanes *)(u + j) = piece;
      *(Lanes *)(row + j) = whole - piece;
      squares += piece * piece;
    }
    double square = SUM_OF(squares), norm = copysign(sqrt(square), u[i]), factor = 0;
    /* Below this the squares lose their digits, and the row counts as zero. */
    if (!(square < 1e-290)) {
      factor = 1 / (square + norm * u[i]);
      u[i] += norm;
      row[i] = -norm;
      reflect((Rows){row + matrix.stride, matrix.rows - i - 1, matrix.stride}, begin, end, u,
              factor, dots);
    }
    if (tape) {
      vector_copy(extent - i, u + i, tape + used);
      used += extent - i;
      tape[used++] = factor;
      tape[used++] = (double)(extent - i);
    }
    if (matrix.rows * width > POLL_WORK && context_stopped(context))
      break;
  }
  return used;
}

VECTORIZED const double *rows_unreflect(Rows matrix, size_t count, const double *tape_end,
                                        double *work) {
  double *u = work, *dots = work + matrix.stride;
  for (size_t i = count; i-- > 0;) {
    size_t length = (size_t)tape_end[-1], begin = i / LANES * LANES, end = padded(i + length);
    double factor = tape_end[-2];
    tape_end -= length + 2;
    *(Lanes *)(u + begin) = *(Lanes *)(u + end - LANES) = (Lanes){0};
    vector_copy(length, tape_end, u + i);
    reflect(matrix, begin, end, u, factor, dots);
  }
  return tape_end;
}
