/* The rows of a table that hold data and meet the query's conditions. */
#ifndef TABLE_ROWS_H
#define TABLE_ROWS_H

#include "table/header.h"

/* A Literal, ready to be compared with cells. */
typedef struct {
  Spellings spellings;
  uint64_t key;
  double number; /* NAN if it is none */
} Pattern;

typedef struct {
  Context *context;
  const TableQuery *query;
  Scanner scanner;
  Header header;
  Column *columns; /* times, values, stds, conditions */
  const Column *times, *values, *stds, *conditions;
  size_t column_count;
  Pattern *wanted, *missing;

  Record record; /* the present row */
  size_t line;
  size_t near_miss_line; /* the first that fails the conditions only by its case or spaces */

  /* Of the present pass. */
  size_t data_rows, unit_rows; /* since the header, whatever the conditions */
  size_t note_line;            /* of text that is a footer, unless data follows */
  size_t blank_line, gap_line; /* the latest empty line, and one that data followed */
} Rows;

Status rows_open(Context *context, ByteSource source, const TableQuery *query, Rows *rows);
Status rows_rewind(Rows *rows);
/* False at the end, or when the context fails. */
bool rows_next(Rows *rows);

static inline Bytes rows_cell(const Rows *rows, const Column *column) {
  return rows->record.cells[column->index];
}

/* Whether the cell is spelt as a missing value, and whether a number stands for one. */
bool rows_marks_missing(const Rows *rows, Bytes cell);
bool rows_number_missing(const Rows *rows, double number);

/* Rejects the present row's cell: `file, line 7, column 2 ("flow"): "abc" ` and the complaint. */
Status rows_reject(const Rows *rows, const Column *column, const char *place, const char *format,
                   ...) PRINTF_LIKE(4, 5);

#endif
