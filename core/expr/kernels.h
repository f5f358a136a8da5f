/* One operation over many lanes. */
#ifndef EXPR_KERNELS_H
#define EXPR_KERNELS_H

#include <stddef.h>

#include "expr/operations.h"

enum { CHUNK = 8 };

/* Lane k is at[k & mask]. A value common to all lanes has the mask 0 and fills CHUNK places, so one
 * loop serves every mix of fields and scalars. */
typedef struct {
  const double *at;
  size_t mask;
} Lanes;

/* `result` may be an operand whose mask is not 0. */
void kernel_apply(Operation operation, size_t lanes, const Lanes operands[4], double *result);
/* totals[j] += the sum of column j of a matrix of `rows` × `columns`. */
void kernel_sum(size_t rows, size_t columns, Lanes values, double *totals);
/* result[i columns + j] = values[i] if `by_row`, else values[j]. It may write CHUNK more. */
void kernel_spread(size_t rows, size_t columns, int by_row, const double *values, double *result);

#endif
