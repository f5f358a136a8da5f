/* Warnings where a table is read as the manual says, and may well mean something else. */
#ifndef TABLE_DOUBTS_H
#define TABLE_DOUBTS_H

#include "table/rows.h"

enum { MOST_UNUSED_TIMES = 8 };

/* A column that looks like times, in a table whose rows count steps. */
typedef struct {
  size_t index;
  uint64_t first_key; /* of its first cell */
  double first_number;
  bool varies, differs; /* between rows; from the times that the rows are given */
} UnusedTimes;

typedef struct {
  const Rows *rows;
  Excerpt zone; /* that the head of the file names; or empty */
  UnusedTimes unused[MOST_UNUSED_TIMES];
  size_t unused_count;
  bool first_is_summary;
  size_t summary_line;
  Excerpt summary;
} Doubts;

/* Before any row is read. */
void doubts_open(const Rows *rows, Doubts *doubts);
/* Takes note of the present row. */
void doubts_survey(Doubts *doubts);
/* `unzoned` is whether a date was read that states no zone. */
void doubts_report(const Doubts *doubts, bool unzoned);

#endif
