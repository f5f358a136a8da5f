#include "base/product.h"

#include <cblas.h>

#include "base/vector.h"

/* A thinner piece would run at the speed of memory. */
enum { THINNEST = 32 };

static enum CBLAS_TRANSPOSE form_of(Operand a) {
  return a.transposed ? CblasTrans : CblasNoTrans;
}

static const double *entry(Operand a, size_t row, size_t column) {
  return a.numbers + (a.transposed ? column * a.stride + row : row * a.stride + column);
}

static size_t piece_depth(size_t rows, size_t columns) {
  return size_max(PRODUCT_PIECE / size_max(size_mul(rows, columns), 1), THINNEST);
}

void product_in_pieces(const Context *context, size_t rows, size_t inner, size_t columns, Operand a,
                       Operand b, double keep, double *c) {
  enum { WIDEST = 2048 };
  if (size_mul(rows * inner, columns) <= PRODUCT_PIECE && !b.transposed && b.stride == columns &&
      a.stride == (a.transposed ? rows : inner)) {
    (a.transposed ? matrix_multiply_transposed : matrix_multiply)(rows, inner, columns, a.numbers,
                                                                  b.numbers, keep, c);
    return;
  }
  for (size_t i = 0; i < rows; i += WIDEST)
    for (size_t j = 0; j < columns; j += WIDEST) {
      size_t height = size_min(WIDEST, rows - i), width = size_min(WIDEST, columns - j);
      size_t depth = piece_depth(height, width);
      for (size_t k = 0; k < inner && !context_stopped(context); k += depth)
        cblas_dgemm(CblasRowMajor, form_of(a), form_of(b), height, width,
                    size_min(depth, inner - k), 1, entry(a, i, k), a.stride, entry(b, k, j),
                    b.stride, k ? 1 : keep, c + i * columns + j, columns);
    }
}

void gram_in_pieces(const Context *context, size_t rows, size_t inner, Operand a, double keep,
                    double *c) {
  size_t depth = 2 * piece_depth(rows, rows);
  for (size_t k = 0; k < inner && !context_stopped(context); k += depth)
    cblas_dsyrk(CblasRowMajor, CblasUpper, form_of(a), rows, size_min(depth, inner - k), 1,
                entry(a, 0, k), a.stride, k ? 1 : keep, c, rows);
}
