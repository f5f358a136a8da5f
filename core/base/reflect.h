/* The kernels of square-root filtering: rank-one changes of a matrix's rows, and the LQ
 * factorisation made of them. Matrices start on a 64-byte boundary, with a stride that is a
 * multiple of 8 and zeros in the padding. Tapes are written in whole vectors, so they need
 * TAPE_MARGIN numbers of room past their end. */
#ifndef BASE_REFLECT_H
#define BASE_REFLECT_H

#include "base/function.h"

enum { TAPE_MARGIN = 8 };
/* Rows of at least BLOCK_WIDTH numbers take REFLECTION_BLOCK reflections in one pass. */
enum { REFLECTION_BLOCK = 4, BLOCK_WIDTH = 24 };

typedef struct {
  double *data;
  size_t rows, stride;
} Rows;

/* A long tape is not in the cache. Reflections take about a third of it and most of the time, so
 * they fetch at three times their own pace. The place may lie outside the tape, so it is no pointer
 * sum. */
enum { TAPE_PACE = 3 };
static inline void tape_prefetch(const double *at, ptrdiff_t ahead, size_t count) {
  uintptr_t start = (uintptr_t)at + (uintptr_t)ahead * sizeof *at;
  for (size_t i = 0; i < count; i += 8)
    __builtin_prefetch((const void *)(start + i * sizeof *at), 0, 2); // NOLINT(*-no-int-to-ptr)
}

/* Each row -= factor (row · u) u, over the columns from `begin` to `end`, both multiples of 8 and
 * counted in u as in the rows. `dots` receives each row · u. */
void rows_reflect(Rows matrix, size_t begin, size_t end, const double *u, double factor,
                  double *dots);

/* The same for a block of u, which lie the matrix's stride apart, one after another. Unless `sums`
 * is NULL, each row adds its dots to it, each times a weight. */
void rows_reflect_block(Rows matrix, size_t begin, size_t end, const double *u,
                        const double *factors, const double *weights, double *sums);

/* Makes the first `width` columns lower triangular by reflections from the right, which keep
 * A Aᵀ. Each row must be zero from `reach` + 1 columns past its diagonal on, and those zeros cost
 * nothing. Unless `tape` is NULL it receives the reflections, in at most lq_tape_size() doubles;
 * the return value is how many. `work` holds REFLECTION_BLOCK strides and 8 doubles. */
size_t rows_triangularize(const Context *context, Rows matrix, size_t width, size_t reach,
                          double *tape, double *work);
size_t lq_tape_size(size_t rows, size_t width, size_t reach);

/* Copies the first `columns` of each row, in whole vectors, to rows that are `stride` apart. */
void rows_pack(Rows matrix, size_t columns, size_t stride, double *packed);

#endif
