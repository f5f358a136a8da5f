/* The arguments of a stream's distribution besides its prediction: a standard deviation, and a
 * shape such as a dispersion. Each is numbers, or expressions. */
#ifndef OBSERVE_ARGUMENT_H
#define OBSERVE_ARGUMENT_H

#include "observe/operator.h"

/* A number for value j of row i, at values[i * row_stride + j * column_stride]. */
typedef struct {
  const double *values;
  size_t row_stride, column_stride;
} ValueTable;

static inline double value_table_at(const ValueTable *table, size_t row, size_t j) {
  return table->values[row * table->row_stride + j * table->column_stride];
}

typedef struct {
  ValueTable table;
  /* In place of the table: from the state at a row, its argument for each value. */
  const Function *function;
  const bool *reads; /* for each parameter, whether the expressions name it */
  bool reads_state;  /* directly, or through `fitted` */
  bool reads_row;    /* its time or its covariates */
} Argument;

typedef struct {
  const char *const *texts; /* one for every value of a row, or one each */
  size_t count;
  bool listed;  /* so that a fault's place carries the text's number */
  bool squared; /* they give the square of the argument */
  const Input *covariates;
  size_t covariate_count;
} ArgumentSpec;

/* The texts may name `fitted`, the value that `observed` predicts. A fault's place is relative to
 * the argument's key. */
Status argument_compile(Context *context, const Model *model, const Function *observed,
                        const ArgumentSpec *spec, Argument *argument);

#endif
