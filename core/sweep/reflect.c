#include "sweep/reflect.h"

#include <math.h>

#include "base/lanes.h"

enum { GROUP = 4, POLL_WORK = 1 << 16 };

/* Four rows at once share the loads of u and the shuffles of their sums. `count` of them are
 * real; the last real one stands in for the others. */
INLINED void reflect_group(size_t count, Lanes *first, size_t stride, size_t length, const Lanes *u,
                           double factor, double *dots) {
  Lanes sums[GROUP];
  for (size_t r = 0; r < count; r++)
    sums[r] = first[r * stride] * u[0];
  for (size_t j = 1; j < length; j++)
    for (size_t r = 0; r < count; r++)
      sums[r] += first[r * stride + j] * u[j];
  for (size_t r = count; r < GROUP; r++)
    sums[r] = sums[count - 1];
  HalfLanes scaled;
  lanes_sum_four(sums, &scaled);
  for (size_t r = 0; dots && r < count; r++)
    dots[r] = scaled[r];
  scaled *= factor;
  for (size_t j = 0; j < length; j++) {
    Lanes piece = u[j];
    for (size_t r = 0; r < count; r++)
      first[r * stride + j] -= scaled[r] * piece;
  }
}

INLINED void reflect_rows(size_t rows, Lanes *first, size_t stride, size_t length, const Lanes *u,
                          double factor, double *dots) {
  for (; rows >= GROUP; rows -= GROUP, first += GROUP * stride, dots += dots ? GROUP : 0)
    reflect_group(GROUP, first, stride, length, u, factor, dots);
  if (rows == 3)
    reflect_group(3, first, stride, length, u, factor, dots);
  else if (rows == 2)
    reflect_group(2, first, stride, length, u, factor, dots);
  else if (rows == 1)
    reflect_group(1, first, stride, length, u, factor, dots);
}

/* Rows of one or two vectors, as in tiny states, get code with no inner loops. */
INLINED void reflect(Rows matrix, size_t begin, size_t end, const double *u, double factor,
                     double *dots) {
  size_t stride = matrix.stride / LANES, length = (end - begin) / LANES;
  Lanes *first = (Lanes *)(matrix.data + begin);
  const Lanes *vector = (const Lanes *)(u + begin);
  if (length == 1)
    reflect_rows(matrix.rows, first, stride, 1, vector, factor, dots);
  else if (length == 2)
    reflect_rows(matrix.rows, first, stride, 2, vector, factor, dots);
  else
    reflect_rows(matrix.rows, first, stride, length, vector, factor, dots);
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
    LaneMask onward = *lanes_from(i - begin), past = *lanes_from(i - begin + 1);
    Lanes whole = *(Lanes *)(row + begin);
    Lanes head = WHERE(onward, whole), squares = head * head;
    for (size_t j = begin + LANES; j < end; j += LANES) {
      Lanes piece = *(Lanes *)(u + j) = *(Lanes *)(row + j);
      *(Lanes *)(row + j) = (Lanes){0};
      squares += piece * piece;
    }
    double square = lanes_sum(&squares), norm = copysign(sqrt(square), pivot);
    /* Below this the squares lose their digits, and the row counts as zero. */
    double factor = square < 1e-290 ? 0 : 1 / (square + norm * pivot);
    Lanes diagonal = WHERE(onward & ~past, norm - (Lanes){0});
    *(Lanes *)(u + begin) = head + diagonal;
    *(Lanes *)(row + begin) = WHERE(~onward, whole) - diagonal;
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

/* Places `length` numbers at column `first` of u, with zeros around them up to whole vectors. */
INLINED void unpack(const double *packed, size_t first, size_t length, double *u) {
  for (size_t j = first / LANES * LANES; j < first + length; j += LANES) {
    LaneMask inside =
        *lanes_from(first > j ? first - j : 0) & ~*lanes_from(size_min(first + length - j, LANES));
    Lanes piece = *(const LooseLanes *)(packed + j - first);
    *(Lanes *)(u + j) = WHERE(inside, piece);
  }
}

VECTORIZED const double *rows_unreflect(const Context *context, Rows matrix, size_t count,
                                        const double *tape_end, double *work) {
  double *u = work;
  bool stopped = false;
  for (size_t i = count; i-- > 0;) {
    size_t length = (size_t)tape_end[-1];
    double factor = tape_end[-2];
    tape_end -= length + 2;
    stopped = stopped || (matrix.rows * length > POLL_WORK && context_stopped(context));
    if (stopped)
      continue;
    unpack(tape_end, i, length, u);
    reflect(matrix, i / LANES * LANES, padded(i + length), u, factor, NULL);
  }
  return tape_end;
}

size_t update_axis(size_t columns, const double *row) {
  size_t axis = 0;
  for (size_t j = 1; j < columns; j++)
    axis = fabs(row[j]) > fabs(row[axis]) ? j : axis;
  return axis;
}

static void undo_sharp_update(Rows matrix, size_t columns, const double *u, double scale,
                              double move) {
  size_t axis = update_axis(columns, u);
  for (size_t i = 0; i < matrix.rows; i++)
    matrix.data[i * matrix.stride + axis] *= scale;
  matrix.data[axis] += move;
  rows_reflect(matrix, 0, padded(columns), u, 2 / vector_dot(columns, u, u), NULL);
}

VECTORIZED const double *rows_undo_updates(Rows matrix, size_t columns, size_t count,
                                           const double *tape_end, double *work) {
  double *f = work;
  for (; count > 0; count--) {
    tape_end -= columns + 2;
    unpack(tape_end, 0, columns, f);
    if (tape_end[columns] < 0) {
      undo_sharp_update(matrix, columns, f, -tape_end[columns], tape_end[columns + 1]);
      continue;
    }
    reflect(matrix, 0, padded(columns), f, tape_end[columns], NULL);
    for (size_t j = 0; j < columns; j += LANES)
      *(Lanes *)(matrix.data + j) += tape_end[columns + 1] * *(Lanes *)(f + j);
  }
  return tape_end;
}

VECTORIZED void rows_pack(Rows matrix, size_t columns, size_t stride, double *packed) {
  for (size_t i = 0; i < matrix.rows; i++)
    lanes_copy(columns, matrix.data + i * matrix.stride, packed + i * stride);
}
