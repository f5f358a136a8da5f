#include "expr/kernels.h"

#include "base/vector.h"

#define UNUSED __attribute__((unused))

double operation_value(Operation operation, double a, double b, double c) {
  switch (operation) {
#define AS_CASE(NAME, value)                                                                       \
  case OP_##NAME:                                                                                  \
    return value;
    ARITHMETIC_OPERATIONS(AS_CASE)
    LIBRARY_OPERATIONS(AS_CASE)
#undef AS_CASE
  default:
    return NAN;
  }
}

#define SINGLY(value)                                                                              \
  for (; k < lanes; k++) {                                                                         \
    UNUSED double a = x.at[k & x.mask], b = y.at[k & y.mask], c = z.at[k & z.mask];                \
    result[k] = (value);                                                                           \
  }

#define IN_CHUNKS(value)                                                                           \
  for (; k + CHUNK <= lanes; k += CHUNK) {                                                         \
    const double *as = x.at + (k & x.mask), *bs = y.at + (k & y.mask), *cs = z.at + (k & z.mask);  \
    _Pragma("omp simd") for (size_t lane = 0; lane < CHUNK; lane++) {                              \
      UNUSED double a = as[lane], b = bs[lane], c = cs[lane];                                      \
      result[k + lane] = (value);                                                                  \
    }                                                                                              \
  }

VECTORIZED void kernel_apply(Operation operation, size_t lanes, const Lanes operands[3],
                             double *result) {
  const Lanes x = operands[0], y = operands[1], z = operands[2];
  size_t k = 0;
  switch (operation) {
#define AS_ARITHMETIC_CASE(NAME, value)                                                            \
  case OP_##NAME:                                                                                  \
    IN_CHUNKS(value) SINGLY(value) break;
#define AS_LIBRARY_CASE(NAME, value)                                                               \
  case OP_##NAME:                                                                                  \
    SINGLY(value) break;
    ARITHMETIC_OPERATIONS(AS_ARITHMETIC_CASE)
    LIBRARY_OPERATIONS(AS_LIBRARY_CASE)
  default:
    break;
  }
}

VECTORIZED void kernel_sum(size_t rows, size_t columns, Lanes values, double *totals) {
  if (!values.mask) {
    for (size_t j = 0; j < columns; j++)
      totals[j] += (double)rows * values.at[0];
  } else if (columns == 1) {
    double total = 0;
#pragma omp simd reduction(+ : total)
    for (size_t i = 0; i < rows; i++)
      total += values.at[i];
    *totals += total;
  } else {
    for (size_t i = 0; i < rows; i++) {
#pragma omp simd
      for (size_t j = 0; j < columns; j++)
        totals[j] += values.at[i * columns + j];
    }
  }
}

VECTORIZED void kernel_spread(size_t rows, size_t columns, int by_row, const double *values,
                              double *result) {
  for (size_t i = 0; i < rows; i++, result += columns) {
    if (by_row) {
      double value = values[i];
      for (size_t j = 0; j < columns; j++)
        result[j] = value;
    } else {
      vector_copy(columns, values, result);
    }
  }
}
