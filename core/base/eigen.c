#include "base/eigen.h"

#include "base/vector.h"

enum { VECTORS_AT_ONCE = 256 };

bool eigen_symmetric(const Context *context, size_t n, double *matrix, double *values, double *work,
                     size_t work_size, lapack_int *integers) {
  if (context_stopped(context))
    return false;
  if (n <= VECTORS_AT_ONCE)
    return !LAPACKE_dsyevd_work(LAPACK_COL_MAJOR, 'V', 'L', n, matrix, n, values, work, work_size,
                                integers, 5 * n + 3);
  /* The stages of dsyevd. */
  double *beside = work, *factors = beside + n, *vectors = factors + n, *rest = vectors + n * n;
  size_t room = work_size - (n + 2) * n;
  if (LAPACKE_dsytrd_work(LAPACK_COL_MAJOR, 'L', n, matrix, n, values, beside, factors, rest,
                          room) ||
      context_stopped(context) ||
      LAPACKE_dstedc_work(LAPACK_COL_MAJOR, 'I', n, values, beside, vectors, n, rest, room,
                          integers, 5 * n + 3))
    return false;
  for (size_t first = 0; first < n; first += VECTORS_AT_ONCE)
    if (context_stopped(context) ||
        LAPACKE_dormtr_work(LAPACK_COL_MAJOR, 'L', 'L', 'N', n,
                            size_min(VECTORS_AT_ONCE, n - first), matrix, n, factors,
                            vectors + first * n, n, rest, room))
      return false;
  vector_copy(n * n, vectors, matrix);
  return true;
}
