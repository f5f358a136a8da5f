/* The result of a sweep: a packed result that lists how each combination ended. */
#ifndef RESULT_SWEEP_H
#define RESULT_SWEEP_H

#include "result/result.h"

typedef struct {
  const char *values, *summary; /* JSON; no summary unless it succeeded */
  const char *status;
  const char *id, *error; /* each may be NULL */
} SweepEntry;

typedef struct {
  ResultWriter *writer;
  size_t count, failed, unconverged;
  bool broken;
} SweepTable;

SweepTable sweep_table_open(ByteSink sink, const char *name);
void sweep_table_add(SweepTable *table, const SweepEntry *entry);
/* As result_writer_finish(), and frees the table. */
const char *sweep_table_finish(SweepTable *table, double seconds, char **summary);

#endif
