/* The symmetric eigenproblem, in stages between which a job can stop. */
#ifndef BASE_EIGEN_H
#define BASE_EIGEN_H

#include <lapacke.h>

#include "base/context.h"

/* Reads the upper triangle, and leaves an eigenvector in each row, by rising eigenvalue. It needs
 * (2 n + 7) n numbers of `work` and 5 n + 3 integers. False on failure or if the job is stopping.
 */
bool eigen_symmetric(const Context *context, size_t n, double *matrix, double *values, double *work,
                     size_t work_size, lapack_int *integers);

#endif
