/* What columns a table has, judged by its first rows. */
#ifndef TABLE_COLUMNS_H
#define TABLE_COLUMNS_H

#include "table/cell.h"

enum { SHOWN_CELLS = 5, MOST_LISTED_COLUMNS = 1000 };

typedef struct {
  const char *name; /* as a job would write it; empty if the column has no heading */
  CellKind kind;    /* of most of its cells that are not empty */
  bool varies;
  Excerpt cells[SHOWN_CELLS];
} ColumnSummary;

typedef struct {
  ColumnSummary *items;
  size_t count, shown; /* columns, and the cells of each */
  bool no_header;
} Columns;

/* Of the query it reads `file`, `sheet` and `decimal`. Faults are as for table_read(). */
Status table_columns(Context *context, ByteSource source, const TableQuery *query,
                     Columns *columns);

#endif
