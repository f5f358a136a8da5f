/* Two passes over the file. The first counts the rows and learns how numbers and dates are spelt;
 * the second reads them into arrays of just that size. */
#include "table/table.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "table/cell.h"
#include "table/decimals.h"
#include "table/times.h"

typedef struct {
  Rows rows;
  TimeReader times;
  Decimals decimals;
  bool saw_mark; /* a number that commonly stands for a missing one */
} Reading;

/* A row with neither a time nor a value says nothing. */
static bool is_void(const Rows *rows) {
  if (!rows->query->time_column_count)
    return false;
  for (const Column *column = rows->times; column < rows->stds; column++)
    if (!rows_marks_missing(rows, rows_cell(rows, column)))
      return false;
  return true;
}

static bool next_row(Rows *rows) {
  while (rows_next(rows))
    if (!is_void(rows))
      return true;
  return false;
}

static Status reject_empty(const Rows *rows) {
  const TableQuery *query = rows->query;
  if (!query->where_count || !rows->data_rows)
    return context_reject(rows->context, "/file", "%s has no rows under its header on line %zu",
                          query->file, rows->header.line);
  char conditions[256] = "";
  for (size_t i = 0; i < query->where_count; i++) {
    const Condition *condition = &query->where[i];
    char number[32];
    snprintf(number, sizeof number, "%.15g", condition->value.number);
    size_t used = strlen(conditions);
    snprintf(conditions + used, sizeof conditions - used, "%s\"%s\" in the column \"%s\"",
             i ? " and " : "", condition->value.text ? condition->value.text : number,
             condition->column);
  }
  return context_reject(rows->context, "/where", "none of the %zu rows of %s has %s",
                        rows->data_rows, query->file, conditions);
}

static Status survey(Reading *reading, size_t *count) {
  Rows *rows = &reading->rows;
  const TableQuery *query = rows->query;
  if (times_open(rows, &reading->times) || decimals_open(rows, &reading->decimals) ||
      rows_rewind(rows))
    return rows->context->status;
  for (*count = 0; next_row(rows); ++*count)
    decimals_survey(&reading->decimals, query->time_column_count && times_survey(&reading->times));
  if (rows->context->status)
    return rows->context->status;
  if (*count == 0)
    return reject_empty(rows);
  if (rows->near_miss_line)
    context_warn(
        rows->context,
        "%s, line %zu was left out, though it differs from \"where\" only in case or spaces",
        query->file, rows->near_miss_line);
  if (rows->gap_line && rows->header.width == 1 && !query->time_column_count)
    context_warn(rows->context,
                 "%s, line %zu is empty and was skipped; write NA there if a value is missing",
                 query->file, rows->gap_line);
  return decimals_settle(&reading->decimals) ? rows->context->status
                                             : times_settle(&reading->times);
}

static Status reject_number(const Reading *reading, const Column *column) {
  const Rows *rows = &reading->rows;
  char mark = decimals_mark(&reading->decimals, column);
  double number;
  if (cell_number(rows_cell(rows, column), mark == '.' ? ',' : '.', &number))
    return rows_reject(rows, column, rows->query->decimal ? "/decimal" : "/file",
                       "is not a number with the decimal mark '%c' that %s", mark,
                       rows->query->decimal ? "the job states" : "other cells have");
  return rows_reject(rows, column, "/file",
                     "is not a finite number; if it marks a missing value, list it under missing");
}

static void warn_if_mark(Reading *reading, double number) {
  static const double marks[] = {-999, -9999, -99999, -999999, -999.9, -9999.9, -99.99, -999.99};
  if (!(number < -99) || reading->saw_mark)
    return;
  for (size_t i = 0; i < COUNT_OF(marks); i++)
    reading->saw_mark |= number == marks[i];
  if (reading->saw_mark)
    context_warn(reading->rows.context,
                 "%s, line %zu: %g was read as a value; if it marks a gap, list it under missing",
                 reading->rows.query->file, reading->rows.line, number);
}

static Status read_numbers(Reading *reading, const Column *columns, size_t count, double *numbers) {
  const Rows *rows = &reading->rows;
  for (size_t i = 0; i < count; i++) {
    Bytes cell = rows_cell(rows, &columns[i]);
    bool missing = rows_marks_missing(rows, cell);
    if (!missing && !cell_number(cell, decimals_mark(&reading->decimals, &columns[i]), &numbers[i]))
      return reject_number(reading, &columns[i]);
    if (missing || rows_number_missing(rows, numbers[i]))
      numbers[i] = NAN;
    warn_if_mark(reading, numbers[i]);
  }
  return STATUS_OK;
}

static Status fill(Reading *reading, Table *table) {
  Rows *rows = &reading->rows;
  size_t values = rows->query->value_column_count, stds = rows->query->std_column_count;
  if (rows_rewind(rows))
    return rows->context->status;
  for (size_t i = 0; i < table->rows; i++) {
    if (!next_row(rows))
      return context_reject(rows->context, "", "the file changed while it was read");
    if ((table->times && times_read(&reading->times, decimals_mark(&reading->decimals, rows->times),
                                    &table->times[i])) ||
        read_numbers(reading, rows->values, values, table->values + i * values) ||
        (stds && read_numbers(reading, rows->stds, stds, table->stds + i * stds)))
      break;
  }
  return rows->context->status;
}

/* Faults of the text itself come without the file's name. */
static void name_the_file(Context *context, const char *file) {
  if (context->status != STATUS_INVALID || context->place[0])
    return;
  char cause[sizeof context->message];
  memcpy(cause, context->message, sizeof cause);
  context_recover(context);
  context_reject(context, "/file", "%s: %s", file, cause);
}

Status table_read(Context *context, ByteSource source, const TableQuery *query, Table *table) {
  *table = (Table){.std_columns = query->std_column_count};
  if (context->status)
    return context->status;
  /* The reader's own memory goes when it is done; the table's must outlast it. */
  Context scratch = *context;
  scratch.newest = NULL;
  Reading reading = {0};
  if (rows_open(&scratch, source, query, &reading.rows) == STATUS_OK &&
      survey(&reading, &table->rows) == STATUS_OK) {
    if (query->time_column_count)
      table->times = context_doubles(context, table->rows, 1);
    table->values = context_doubles(context, table->rows, query->value_column_count);
    if (query->std_column_count)
      table->stds = context_doubles(context, table->rows, query->std_column_count);
    if (context->status == STATUS_OK)
      fill(&reading, table);
  }
  name_the_file(&scratch, query->file);
  context->warnings = scratch.warnings;
  if (scratch.status == STATUS_INVALID)
    context_reject(context, scratch.place, "%s", scratch.message);
  else if (scratch.status)
    context_fail(context, scratch.status, "%s", scratch.message);
  context_close(&scratch);
  return context->status;
}
