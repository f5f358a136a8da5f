/* What a reader of files hands to the reader of a job. */
#ifndef JOB_TABLE_H
#define JOB_TABLE_H

#include <stddef.h>

/* Rows in the file's order, allocated from the context. NAN marks a missing value. */
typedef struct {
  size_t rows, std_columns;
  double *times; /* in model time; NULL without a time column */
  double *values, *stds;
} Table;

#endif
