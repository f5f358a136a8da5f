/* Reads chosen columns of a table, as people save tables, into numbers. */
#ifndef TABLE_TABLE_H
#define TABLE_TABLE_H

#include <math.h>

#include "base/context.h"
#include "job/table.h"
#include "util/date_text.h"

/* A value that the job wrote as a string or as a number. */
typedef struct {
  const char *text; /* NULL for a number */
  double number;
} Literal;

/* A column, or a dimension of a NetCDF file, and the values that are wanted of it. */
typedef struct {
  const char *column;
  const Literal *values;
  size_t count;
} Condition;

/* What becomes of a number with a mark or a code attached. */
typedef enum { FLAGS_REFUSED, FLAGS_KEEP, FLAGS_DROP } FlagHandling;
/* What a line under the header is if it begins with a comment mark. */
typedef enum { COMMENTS_UNSTATED, COMMENTS_SKIPPED, COMMENTS_ARE_DATA } CommentHandling;

/* The model times first, first + every, ... of rows that count steps. `every` is 0 if they do not.
 */
typedef struct {
  double first, every;
} Stride;

/* To a hundredth of the stride, since files often give times to a few digits. */
static inline bool stride_has(Stride stride, size_t row, double time) {
  return fabs(time - stride.first - (double)row * stride.every) <= stride.every / 100;
}

typedef struct {
  const char *file; /* for messages */
  const char *const *time_columns;
  size_t time_column_count; /* 0 for none; several are year, month, day, hour, minute, second */
  const char *time_format, *time_zone, *sheet; /* each may be NULL */
  const char *const *value_columns, *const *std_columns;
  size_t value_column_count, std_column_count;
  const char *const *place_columns; /* of `at` */
  size_t place_column_count;
  const char *label_column; /* optional; if it is missing, the fault's place is "/by" */
  const Condition *where, *select;
  size_t where_count, select_count;
  const Literal *missing;
  size_t missing_count;
  const Literal *replace; /* each text stands for the number beside it */
  size_t replace_count;
  bool may_be_empty;
  bool no_header; /* the columns are named "1", "2", ... */
  bool across;    /* the header has the times, and one row the values; no columns name those */
  bool censors;   /* a value may be a bound, as in <0.5 */
  bool wants_lines;
  bool guesses_header; /* no column is named: see table_columns() */
  FlagHandling flags;
  CommentHandling comments;
  char decimal; /* '.' or ',' if the job states it, else 0 */
  Calendar calendar;
  Stride stride;
  double end;                   /* of the window and its forecast */
  const struct Variable *field; /* optional: on whose grid each row of a NetCDF variable lies */
} TableQuery;

/* Reads text, a workbook or a GPX track. A fault's message has the file, line and column. Its place
 * is the key to mend, relative to the stream or input, such as "/file" or "/time_format". */
Status table_read(Context *context, ByteSource source, const TableQuery *query, Table *table);

/* Gives a fault that has no place the place "/file", and the file's name. */
void name_the_file(Context *context, const char *file);

/* Text that may have a byte-order mark or be UTF-16, as UTF-8 with no mark. It points into `raw`
 * where nothing had to be converted. */
Status text_to_utf8(Context *context, Bytes raw, Bytes *text);

#endif
