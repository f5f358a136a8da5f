/* What a reader of files hands to the reader of a job. */
#ifndef JOB_TABLE_H
#define JOB_TABLE_H

#include "base/context.h"

/* Rows in the file's order, allocated from the context. NAN marks a missing value. */
typedef struct {
  size_t rows, value_columns, std_columns, place_columns;
  double *times; /* in model time; NULL without a time column */
  double *values, *stds;
  double *places;    /* the columns that `at` names, in its order */
  int8_t *censoring; /* of the values: -1 for "<", 1 for ">"; NULL if none is censored */
  size_t *lines;     /* of each row in its file; NULL unless they were asked for */
  /* If the file has the column that experiments are `by`: its cells end to end, each with a NUL. */
  char *labels;
  size_t label_bytes;
  bool is_part; /* it holds only one experiment's rows */
} Table;

static inline void table_free(Context *context, Table *table) {
  void *arrays[] = {table->times,     table->values, table->stds, table->places,
                    table->censoring, table->labels, table->lines};
  for (size_t i = 0; i < COUNT_OF(arrays); i++)
    context_free(context, arrays[i]);
  *table = (Table){0};
}

#endif
