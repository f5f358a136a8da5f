/* Opens the rows of a table in whichever format its content shows. */
#ifndef TABLE_FORMATS_H
#define TABLE_FORMATS_H

#include "table/rows.h"

/* As rows_open(). It extends the query's name of the file with that of the sheet. */
Status formats_open(Context *context, ByteSource source, TableQuery *query, Rows *rows);

#endif
