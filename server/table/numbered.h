/* A table with no header, whose columns are named "1", "2", ... */
#ifndef TABLE_NUMBERED_H
#define TABLE_NUMBERED_H

#include "table/header.h"

/* As header_find(), choosing among `separators`. The width is the least that has every column. */
Status numbered_columns_find(Context *context, const Scanner *scanner, const TableQuery *query,
                             const char *separators, Column *columns, size_t count, Header *header);

#endif
