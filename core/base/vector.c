#include "base/vector.h"

#include <cblas.h>
#include <math.h>

#include "base/lanes.h"

/* Below this many multiplications a call to BLAS costs more than the product. */
enum { SMALL_PRODUCT = 512, SMALL_BATCH_PRODUCT = 8192 };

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
  enum { CHAINS = 4 }; /* independent sums hide the latency of addition */
  size_t i = 0;
  double total = 0;
  if (size >= LANES) {
    double sums[CHAINS][LANES] = {{0}};
    for (; i + CHAINS * LANES <= size; i += CHAINS * LANES)
#pragma GCC unroll 4
      for (size_t c = 0; c < CHAINS; c++)
        EACH_LANE(sums[c][p] += x[i + c * LANES + p] * y[i + c * LANES + p])
    for (; i + LANES <= size; i += LANES)
      EACH_LANE(sums[0][p] += x[i + p] * y[i + p])
    EACH_LANE(sums[0][p] = (sums[0][p] + sums[1][p]) + (sums[2][p] + sums[3][p]))
    total = lanes_sum(sums[0]);
  }
  for (size_t j = 0; j < size % LANES; j++)
    total += x[i + j] * y[i + j];
  return total;
}

double vector_distance(size_t size, const double *x, double centre) {
  double largest = 0, squares = 0;
  for (size_t i = 0; i < size; i++)
    largest = fabs(x[i] - centre) > largest ? fabs(x[i] - centre) : largest;
  if (largest == 0 || isinf(largest))
    return largest;
  for (size_t i = 0; i < size; i++)
    squares += (x[i] - centre) / largest * ((x[i] - centre) / largest);
  return largest * sqrt(squares);
}

double vector_norm(size_t size, const double *x) {
  double squares = vector_dot(size, x, x);
  return squares_out_of_range(squares) ? vector_distance(size, x, 0) : sqrt(squares);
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

VECTORIZED void matrix_row_norms(size_t rows, size_t columns, const double *matrix, double *norms) {
  size_t whole = columns - columns % LANES;
  for (size_t i = 0; i < rows; i++) {
    const double *row = matrix + i * columns;
    double lanes[LANES] = {0}, rest = 0;
    for (size_t j = 0; j < whole; j += LANES)
      EACH_LANE(lanes[p] += row[j + p] * row[j + p])
    for (size_t j = 0; j < columns % LANES; j++)
      rest += row[whole + j] * row[whole + j];
    double squares = rest + lanes_sum(lanes);
    norms[i] = squares_out_of_range(squares) ? vector_distance(columns, row, 0) : sqrt(squares);
  }
}

/* Entry (i, k) of a is at i down + k across. */
VECTORIZED static void multiply_small(size_t rows, size_t inner, size_t columns, const double *a,
                                      size_t down, size_t across, const double *b, bool keep,
                                      double *c) {
  size_t j = 0;
  for (; j + LANES <= columns; j += LANES)
    for (size_t i = 0; i < rows; i++) {
      double *target = c + i * columns + j, sum[LANES] = {0};
      if (keep)
        EACH_LANE(sum[p] = target[p])
      for (size_t k = 0; k < inner; k++)
        EACH_LANE(sum[p] += a[i * down + k * across] * b[k * columns + j + p])
      EACH_LANE(target[p] = sum[p])
    }
  for (; j < columns; j++)
    for (size_t i = 0; i < rows; i += 2) {
      size_t next = i + 1 < rows ? i + 1 : i;
      double first = keep ? c[i * columns + j] : 0, second = keep ? c[next * columns + j] : 0;
      for (size_t k = 0; k < inner; k++) {
        first += a[i * down + k * across] * b[k * columns + j];
        second += a[next * down + k * across] * b[k * columns + j];
        __asm__("" : "+r"(k)); /* vectorising so short a sum only slows it */
      }
      c[i * columns + j] = first;
      c[next * columns + j] = second;
    }
}

/* With a constant `inner`, b stays in registers. */
INLINED void multiply_short(size_t inner, size_t rows, size_t columns, const double *a,
                            const double *restrict b, double *restrict c) {
  for (size_t i = 0; i < rows; i++, a += inner) {
    if (columns == 1) {
      double sum = a[0] * b[0];
#pragma GCC unroll 8
      for (size_t k = 1; k < inner; k++)
        sum += a[k] * b[k];
      c[i] = sum;
      __asm__("" : "+r"(i)); /* vectorising across so few rows only slows it */
    } else {
      EACH_LANE(double sum = a[0] * b[p]; _Pragma("GCC unroll 8") for (size_t k = 1; k < inner; k++)
                                              sum += a[k] * b[k * LANES + p];
                c[i * LANES + p] = sum)
    }
  }
}

/* c = a b, for at most LANES rows of b and either one column or LANES. */
VECTORIZED static void multiply_tiny(size_t rows, size_t inner, size_t columns, const double *a,
                                     const double *b, double *c) {
  switch (inner) {
#define WITH_INNER(n)                                                                              \
  case n:                                                                                          \
    multiply_short(n, rows, columns, a, b, c);                                                     \
    break;
    WITH_INNER(1)
    WITH_INNER(2)
    WITH_INNER(3) WITH_INNER(4) WITH_INNER(5) WITH_INNER(6) WITH_INNER(7) WITH_INNER(8)
  }
}

static void multiply(bool transposed, size_t rows, size_t inner, size_t columns, const double *a,
                     const double *b, double keep, double *c) {
  enum CBLAS_TRANSPOSE form = transposed ? CblasTrans : CblasNoTrans;
  size_t width = transposed ? rows : inner, product = rows * inner * columns;
  if (product <= (columns % LANES ? SMALL_PRODUCT : SMALL_BATCH_PRODUCT)) {
    multiply_small(rows, inner, columns, a, transposed ? 1 : inner, transposed ? rows : 1, b,
                   keep != 0, c);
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
  if (inner - 1 < LANES && keep == 0 && (columns == 1 || columns == LANES))
    multiply_tiny(rows, inner, columns, a, b, c);
  else
    multiply(false, rows, inner, columns, a, b, keep, c);
}

void matrix_multiply_transposed(size_t rows, size_t inner, size_t columns, const double *a,
                                const double *b, double keep, double *c) {
  multiply(true, rows, inner, columns, a, b, keep, c);
}
