/* The rows of a table that hold data and meet the query's conditions. */
#ifndef TABLE_ROWS_H
#define TABLE_ROWS_H

#include "table/header.h"

/* A table as text: a file's own, or one written from a sheet or a track. */
typedef struct {
  ByteSource bytes;
  bool sheet;       /* commas separate, and a row ends at its last cell that is not empty */
  bool merged_rows; /* a cell of the sheet may cover those below it, which are then empty */
} TableText;

/* A Literal, ready to be compared with cells. */
typedef struct {
  Spellings spellings;
  uint64_t key;
  double number; /* NAN if it is none */
  bool seen;     /* a row has it */
} Pattern;

typedef struct {
  Context *context;
  const TableQuery *query;
  TableText text;
  Scanner scanner;
  Header header;
  Column *columns; /* times, values, stds, conditions, label */
  const Column *times, *values, *stds, *conditions, *label;
  size_t column_count;
  Pattern **wanted; /* for each condition, its values */
  Pattern *missing, *replace;

  Record record;  /* the present row */
  Record literal; /* its first line as it stands, where it can be read in two ways */
  size_t line;

  /* The first lines that were left out, and perhaps should not have been; or 0. */
  size_t near_miss_line; /* fails the conditions only by its case or spaces */
  size_t ditto_line;     /* fails them by a cell that stands for the one above, which met them */
  size_t comment_line;   /* a comment with the form of a row */
  size_t gap_line;       /* empty, and followed by data */

  /* Of the present pass. */
  size_t data_rows, unit_rows; /* since the header, whatever the conditions */
  size_t kept_rows, last_kept; /* how many met the conditions, and the last one among data_rows */
  size_t note_line;            /* of text that is a footer, unless data follows */
  size_t blank_line;           /* the first empty line among or just above the data */
} Rows;

/* Where dates run across, the query has one time column and one of values, which are not sought. */
Status rows_open(Context *context, TableText text, const TableQuery *query, Rows *rows);
Status rows_rewind(Rows *rows);
/* False at the end, or when the context fails. */
bool rows_next(Rows *rows);

static inline Bytes rows_cell(const Rows *rows, const Column *column) {
  return (column->in_header ? rows->header.headings : rows->record.cells)[column->index];
}

static inline Bytes rows_cell_or_empty(const Rows *rows, const Column *column) {
  return column->index < rows->record.count ? rows_cell(rows, column) : (Bytes){"", 0};
}

/* Rejects the present row's cell: `file, line 7, column 2 ("flow"): "abc" ` and the complaint. */
Status rows_reject(const Rows *rows, const Column *column, const char *place, const char *format,
                   ...) PRINTF_LIKE(4, 5);

#endif
