/* Reads chosen columns of a table, as people save tables, into numbers. */
#ifndef TABLE_TABLE_H
#define TABLE_TABLE_H

#include "base/context.h"
#include "util/bytes.h"

/* How a dated window counts time. */
typedef struct {
  bool dated;
  double epoch;        /* of model time 0, in seconds since 1970 UTC */
  double unit_seconds; /* the length of one unit of model time */
} Calendar;

/* A value that the job wrote as a string or as a number. */
typedef struct {
  const char *text; /* NULL for a number */
  double number;
} Literal;

typedef struct {
  const char *column;
  Literal value;
} Condition;

typedef struct {
  const char *file; /* for messages */
  const char *const *time_columns;
  size_t time_column_count; /* 0 for none; several are year, month, day, hour, minute, second */
  const char *time_format;  /* may be NULL */
  const char *const *value_columns, *const *std_columns;
  size_t value_column_count, std_column_count;
  const Condition *where;
  size_t where_count;
  const Literal *missing;
  size_t missing_count;
  char decimal; /* '.' or ',' if the job states it, else 0 */
  Calendar calendar;
} TableQuery;

/* Rows in the file's order, allocated from the context. NAN marks a missing value. */
typedef struct {
  size_t rows, std_columns;
  double *times; /* in model time; NULL without a time column */
  double *values, *stds;
} Table;

/* A fault's message has the file, line and column. Its place is the key to mend, relative to the
 * stream or input: "/file", "/time", "/values", "/std", "/where", "/time_format" or "/decimal". */
Status table_read(Context *context, ByteSource source, const TableQuery *query, Table *table);

/* Seconds since 1970 UTC of an ISO 8601 date or time. */
bool date_parse_iso(const char *text, double *seconds);

/* Text that may have a byte-order mark or be UTF-16, as UTF-8 with no mark. It points into `raw`
 * where nothing had to be converted. */
Status text_to_utf8(Context *context, Bytes raw, Bytes *text);

#endif
