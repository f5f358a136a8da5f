/* Operations on vectors of doubles. Matrices throughout the core are row-major. */
#ifndef BASE_VECTOR_H
#define BASE_VECTOR_H

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

/* Compiles a function for AVX-512, AVX2 and the baseline; the loader picks one. The sanitizers'
 * runtimes start after the loader's resolvers run, so instrumented builds keep the baseline. */
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12 &&          \
    !defined(__SANITIZE_THREAD__) && !defined(__SANITIZE_ADDRESS__)
#define VECTORIZED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define VECTORIZED
#endif
/* For helpers of a VECTORIZED function, which must be compiled as part of each version. */
#define INLINED static inline __attribute__((always_inline))

static inline void vector_copy(size_t size, const double *from, double *to) {
  if (size)
    memcpy(to, from, size * sizeof *to);
}

static inline void vector_zero(size_t size, double *x) {
  if (size)
    memset(x, 0, size * sizeof *x);
}

/* For recursions whose tails would decay into subnormal numbers, which are slow. */
INLINED double flushed(double x) {
  return __builtin_fabs(x) < 1e-250 ? 0 : x;
}

/* A smaller sum of squares may have lost digits to underflow. */
#define LEAST_SQUARES 1e-290

INLINED bool squares_out_of_range(double squares) {
  return squares < LEAST_SQUARES || squares > __DBL_MAX__;
}

/* For a sweep backwards through a trajectory, which the processor does not foresee. */
static inline void vector_prefetch(size_t size, const double *x) {
  for (size_t i = 0; i < size && i < 1024; i += 8)
    __builtin_prefetch(x + i, 0, 2);
}

void vector_fill(size_t size, double value, double *x);
void vector_scale(size_t size, double factor, double *x);
/* y += a x */
void vector_add(size_t size, double a, const double *x, double *y);
/* z = a x + b y; z may be x or y. */
void vector_combine(size_t size, double a, const double *x, double b, const double *y, double *z);
double vector_dot(size_t size, const double *x, const double *y);
double vector_norm(size_t size, const double *x);
/* The norm of x - centre, by a slow sum that is never out of range. */
double vector_distance(size_t size, const double *x, double centre);
bool vector_finite(size_t size, const double *x);

void matrix_identity(size_t size, double *matrix);
void matrix_transpose(size_t rows, size_t columns, const double *matrix, double *transposed);
/* The length of each row: the standard deviations, if the matrix is a covariance's root. */
void matrix_row_norms(size_t rows, size_t columns, const double *matrix, double *norms);
/* c = a b + keep c, with a of rows × inner and b of inner × columns; `keep` is 0 or 1. */
void matrix_multiply(size_t rows, size_t inner, size_t columns, const double *a, const double *b,
                     double keep, double *c);
/* c = aᵀ b + keep c, with a of inner × rows. */
void matrix_multiply_transposed(size_t rows, size_t inner, size_t columns, const double *a,
                                const double *b, double keep, double *c);

#endif
