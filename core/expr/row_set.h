/* A compiled expression of scalars on many rows at once, when only the parameters change from one
 * evaluation to the next. Its inputs and states are looked up once, each instruction is decoded
 * once for a block of rows, and one pass of the adjoint gives the block's slopes in all parameters.
 */
#ifndef EXPR_ROW_SET_H
#define EXPR_ROW_SET_H

#include "base/function.h"

enum { BLOCK_ROWS = 64 /* rows */ };

typedef struct RowSet RowSet;

/* Whether f is such an expression, with one output. */
bool row_set_applies(const Function *f);
/* NULL on failure. */
RowSet *row_set_new(Context *context, const Function *f, size_t rows);
double row_set_bytes(const Function *f, size_t rows);

/* Row k is that of an observation at this time and row of its stream, of the state x. */
void row_set_put(RowSet *set, size_t k, double time, size_t row, const double *x);

/* Up to BLOCK_ROWS rows that have been set. */
typedef struct {
  size_t first, count;
} RowBlock;

void row_set_values(RowSet *set, RowBlock block, const double *parameters, double *y);
/* Along a batch of changes dp. Each direction has BLOCK_ROWS places in dy. */
void row_set_tangents(RowSet *set, RowBlock block, const double *parameters, size_t count,
                      const double *dp, double *dy);

#endif
