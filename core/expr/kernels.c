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

#define LANE(value)                                                                                \
  {                                                                                                \
    UNUSED double a = as[lane], b = bs[lane], c = cs[lane], d = ds[lane];                          \
    result[lane] = (value);                                                                        \
  }

/* The last, partial chunk is masked. */
#define IN_CHUNKS(NAME, value)                                                                     \
  case OP_##NAME:                                                                                  \
    for (; lanes >= CHUNK; lanes -= CHUNK, result += CHUNK, as += steps[0], bs += steps[1],        \
                           cs += steps[2], ds += steps[3]) {                                       \
      _Pragma("omp simd") for (size_t lane = 0; lane < CHUNK; lane++) LANE(value)                  \
    }                                                                                              \
    if (lanes) {                                                                                   \
      _Pragma("omp simd") for (size_t lane = 0; lane < CHUNK; lane++) if (lane < lanes)            \
          LANE(value)                                                                              \
    }                                                                                              \
    break;

#define SINGLY(NAME, value)                                                                        \
  case OP_##NAME:                                                                                  \
    for (size_t k = 0; k < lanes; k++) {                                                           \
      UNUSED double a = as[k & operands[0].mask], b = bs[k & operands[1].mask];                    \
      result[k] = (value);                                                                         \
    }                                                                                              \
    break;

VECTORIZED void kernel_apply(Operation operation, size_t lanes, const Lanes operands[4],
                             double *result) {
  const double *as = operands[0].at, *bs = operands[1].at, *cs = operands[2].at,
               *ds = operands[3].at;
  const size_t steps[4] = {CHUNK & operands[0].mask, CHUNK & operands[1].mask,
                           CHUNK & operands[2].mask, CHUNK & operands[3].mask};
  switch (operation) {
    ARITHMETIC_OPERATIONS(IN_CHUNKS) // NOLINT(bugprone-branch-clone): it cannot see into omp simd
    TERM_OPERATIONS(IN_CHUNKS)
    LIBRARY_OPERATIONS(SINGLY)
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
      for (size_t j = 0; j < columns; j += CHUNK)
#pragma omp simd
        for (size_t lane = 0; lane < CHUNK; lane++)
          result[j + lane] = value;
    } else {
      vector_copy(columns, values, result);
    }
  }
}
