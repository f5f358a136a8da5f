#include "base/vector.h"

#include <cblas.h>
#include <math.h>

/* Below this many multiplications a call to BLAS costs more than the product. */
enum { SMALL_PRODUCT = 512 };

VECTORIZED void vector_fill(size_t size, double value, double *x) {
  for (size_t i = 0; i < size; i++)
    x[i] = value;
}

VECTORIZED void vector_scale(size_t size, double factor, double *x) {
  for (size_t i = 0; i < size; i++)
    x[i] *= factor;
}

VECTORIZED void vector_add(size_t size, double a, const double *x, double *y) {
#pragma omp simd
  for (size_t i = 0; i < size; i++)
    y[i] += a * x[i];
}

VECTORIZED void vector_combine(size_t size, double a, const double *x, double b, const double *y,
                               double *z) {
#pragma omp simd
  for (size_t i = 0; i < size; i++)
    z[i] = a * x[i] + b * y[i];
}

VECTORIZED double vector_dot(size_t size, const double *x, const double *y) {
  enum { LANES = 32 }; /* independent sums hide the latency of addition */
  double total = 0;
  size_t i = 0;
  if (size >= LANES) {
    double sums[LANES] = {0};
    for (; i + LANES <= size; i += LANES)
      for (size_t j = 0; j < LANES; j++)
        sums[j] += x[i + j] * y[i + j];
#pragma omp simd reduction(+ : total)
    for (size_t j = 0; j < LANES; j++)
      total += sums[j];
  }
  for (; i < size; i++)
    total += x[i] * y[i];
  return total;
}

double vector_norm(size_t size, const double *x) {
  return sqrt(vector_dot(size, x, x));
}

VECTORIZED bool vector_finite(size_t size, const double *x) {
  long faults = 0;
  for (size_t i = 0; i < size; i++)
    faults |= x[i] * 0 != 0;
  return !faults;
}

void matrix_identity(size_t size, double *matrix) {
  vector_zero(size * size, matrix);
  for (size_t i = 0; i < size; i++)
    matrix[i * size + i] = 1;
}

void matrix_transpose(size_t rows, size_t columns, const double *matrix, double *transposed) {
  for (size_t i = 0; i < rows; i++)
    for (size_t j = 0; j < columns; j++)
      transposed[j * rows + i] = matrix[i * columns + j];
}

void matrix_row_norms(size_t rows, size_t columns, const double *matrix, double *norms) {
  for (size_t i = 0; i < rows; i++)
    norms[i] = vector_norm(columns, matrix + i * columns);
}

static void multiply(bool transposed, size_t rows, size_t inner, size_t columns, const double *a,
                     const double *b, double keep, double *c) {
  enum CBLAS_TRANSPOSE form = transposed ? CblasTrans : CblasNoTrans;
  size_t width = transposed ? rows : inner;
  if ((double)rows * inner * columns <= SMALL_PRODUCT) {
    size_t down = transposed ? 1 : inner, across = transposed ? rows : 1;
    for (size_t i = 0; i < rows; i++)
      for (size_t j = 0; j < columns; j++) {
        double sum = keep != 0 ? c[i * columns + j] : 0;
        for (size_t k = 0; k < inner; k++)
          sum += a[i * down + k * across] * b[k * columns + j];
        c[i * columns + j] = sum;
      }
  } else if (columns == 1) {
    if (keep == 0)
      vector_zero(rows, c);
    cblas_dgemv(CblasRowMajor, form, transposed ? inner : rows, width, 1, a, width, b, 1, 1, c, 1);
  } else {
    cblas_dgemm(CblasRowMajor, form, CblasNoTrans, rows, columns, inner, 1, a, width, b, columns,
                keep, c, columns);
  }
}

void matrix_multiply(size_t rows, size_t inner, size_t columns, const double *a, const double *b,
                     double keep, double *c) {
  multiply(false, rows, inner, columns, a, b, keep, c);
}

void matrix_multiply_transposed(size_t rows, size_t inner, size_t columns, const double *a,
                                const double *b, double keep, double *c) {
  multiply(true, rows, inner, columns, a, b, keep, c);
}
