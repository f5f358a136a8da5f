/* A table whose times run along its header. Each cell of the one row that is wanted is presented
 * as a row of its own, by moving the columns of time and values along. */
#ifndef TABLE_ACROSS_H
#define TABLE_ACROSS_H

#include "table/rows.h"

typedef enum { HEADING_OTHER, HEADING_NUMBER, HEADING_TIME } HeadingKind;

HeadingKind heading_kind(const TableQuery *query, Bytes heading);

typedef struct {
  Rows *rows;
  HeadingKind kind; /* of the headings that are times: numbers only if there is nothing else */
  size_t last;      /* the index of the last */
} Across;

Status across_open(Rows *rows, Across *across);
/* In place of rows_next(). */
bool across_next(const Across *across);

#endif
