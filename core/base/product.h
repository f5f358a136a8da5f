/* Products of matrices that may take seconds, made in pieces so that a job can stop between them.
 * If context_stopped(), the result is unfinished. */
#ifndef BASE_PRODUCT_H
#define BASE_PRODUCT_H

#include "base/context.h"

/* Multiplications in one piece: some hundredths of a second. */
enum { PRODUCT_PIECE = 1 << 29 };

/* A row-major matrix with `stride` numbers from row to row, or its transpose. */
typedef struct {
  const double *numbers;
  size_t stride;
  bool transposed;
} Operand;

static inline Operand operand(const double *numbers, size_t stride) {
  return (Operand){numbers, stride, false};
}
static inline Operand operand_transposed(const double *numbers, size_t stride) {
  return (Operand){numbers, stride, true};
}

/* c = keep c + a b, where a is rows × inner, b is inner × columns, and `keep` is 0 or 1. In both
 * functions `inner` is at least 1. */
void product_in_pieces(const Context *context, size_t rows, size_t inner, size_t columns, Operand a,
                       Operand b, double keep, double *c);
/* The upper triangle of c = keep c + a aᵀ, where a is rows × inner. */
void gram_in_pieces(const Context *context, size_t rows, size_t inner, Operand a, double keep,
                    double *c);

#endif
