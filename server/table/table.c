/* Two passes over the file. The first counts the rows and learns how numbers and dates are spelt;
 * the second reads them into arrays of just that size. */
#include "table/table.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "table/across.h"
#include "table/cell.h"
#include "table/decimals.h"
#include "table/doubts.h"
#include "table/formats.h"
#include "table/gap_marks.h"
#include "table/patterns.h"
#include "table/times.h"

typedef struct {
  Context *owner; /* of the table */
  TableQuery query;
  Rows rows;
  Across across;
  TimeReader times;
  Decimals decimals;
  Doubts doubts;
  Extremes *extremes; /* as rows.columns */
  size_t label_bytes;
  size_t coded_line; /* the first where a comma started a code */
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

static bool next_row(Reading *reading) {
  if (reading->query.across)
    return across_next(&reading->across);
  while (rows_next(&reading->rows))
    if (!is_void(&reading->rows))
      return true;
  return false;
}

static Status reject_empty(const Rows *rows) {
  const TableQuery *query = rows->query;
  if (query->no_header && !(query->where_count && rows->data_rows))
    return context_reject(rows->context, "/file", "%s has no rows of data", query->file);
  if (!query->where_count || !rows->data_rows)
    return context_reject(rows->context, "/file", "%s has no rows under its header on line %zu",
                          query->file, rows->header.line);
  char conditions[256] = "";
  for (size_t i = 0; i < query->where_count; i++) {
    const Condition *condition = &query->where[i];
    size_t used = strlen(conditions);
    snprintf(conditions + used, sizeof conditions - used, "%s\"%s\"%s in the column \"%s\"",
             i ? " and " : "", literal_text(condition->values[0]).text,
             condition->count > 1 ? " or another of its list" : "", condition->column);
  }
  return context_reject(rows->context, "/where", "none of the %zu rows of %s has %s",
                        rows->data_rows, query->file, conditions);
}

static Status survey(Reading *reading, size_t *count) {
  Rows *rows = &reading->rows;
  const TableQuery *query = rows->query;
  doubts_open(rows, &reading->doubts);
  if ((query->across && across_open(rows, &reading->across)) || times_open(rows, &reading->times) ||
      decimals_open(rows, &reading->decimals) || rows_rewind(rows))
    return rows->context->status;
  for (*count = 0; next_row(reading); ++*count) {
    decimals_survey(&reading->decimals, query->time_column_count && times_survey(&reading->times));
    doubts_survey(&reading->doubts);
    reading->label_bytes += rows->label ? rows_cell(rows, rows->label).size + 1 : 0;
  }
  if (rows->context->status)
    return rows->context->status;
  if (*count == 0)
    return query->may_be_empty ? STATUS_OK : reject_empty(rows);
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
  if (cell_is_ditto(rows_cell(rows, column)))
    return rows_reject(rows, column, "/file", "is a ditto mark; write the number out");
  if (cell_flagged_number(rows_cell(rows, column), mark, &number))
    return rows_reject(rows, column, "/file",
                       "is a number with a mark attached; set flags to \"keep\" or \"drop\"");
  return rows_reject(rows, column, "/file",
                     "is not a finite number; if it marks a missing value, list it under missing, "
                     "or else give its number under replace");
}

/* A censored value's bound, unless the job says that the text stands for something else. */
static bool read_bound(Reading *reading, const Column *column, Table *table, size_t place) {
  const Rows *rows = &reading->rows;
  Bytes cell = rows_cell(rows, column);
  double *number = &table->values[place];
  if (!cell.size || (cell.data[0] != '<' && cell.data[0] != '>') || !rows->query->censors ||
      rows_marks_missing(rows, cell) ||
      (rows->query->replace_count && rows_replace_text(rows, cell, number)))
    return false;
  size_t skipped = 1;
  while (skipped < cell.size && cell.data[skipped] == ' ')
    skipped++;
  if (!cell_number((Bytes){cell.data + skipped, cell.size - skipped},
                   decimals_mark(&reading->decimals, column), number))
    return false;
  if (!table->censoring)
    table->censoring = NEW(reading->owner, int8_t, table->rows * rows->query->value_column_count);
  if (table->censoring)
    table->censoring[place] = cell.data[0] == '<' ? -1 : 1;
  return true;
}

static Status read_number(Reading *reading, const Column *column, double *number) {
  const Rows *rows = &reading->rows;
  const TableQuery *query = rows->query;
  Bytes cell = rows_cell(rows, column);
  if (query->replace_count && rows_replace_text(rows, cell, number))
    return STATUS_OK;
  *number = NAN;
  if (rows_marks_missing(rows, cell))
    return STATUS_OK;
  char mark = decimals_mark(&reading->decimals, column);
  bool coded = query->flags && !query->decimal && memchr(cell.data, ',', cell.size);
  if (coded || !cell_number(cell, mark, number)) {
    if (!query->flags || !cell_flagged_number(cell, mark, number))
      return reject_number(reading, column);
    if (coded && !reading->coded_line)
      reading->coded_line = rows->line;
    if (query->flags == FLAGS_DROP)
      *number = NAN;
  }
  if (query->replace_count && rows_replace_number(rows, number))
    return STATUS_OK;
  if (query->missing_count && rows_number_missing(rows, *number))
    *number = NAN;
  extremes_note(&reading->extremes[column - rows->columns], *number, rows->line);
  return STATUS_OK;
}

static void warn_of_gap_marks(const Reading *reading) {
  const Rows *rows = &reading->rows;
  for (size_t i = 0; i < rows->column_count; i++) {
    const Sighting *mark = extremes_gap_mark(&reading->extremes[i]);
    if (mark)
      context_warn(rows->context,
                   "%s, line %zu: %s was read as a value; if it marks a gap, list it under missing",
                   rows->query->file, mark->place,
                   literal_text((Literal){.number = mark->value}).text);
  }
}

static void read_label(const Reading *reading, Table *table) {
  const Rows *rows = &reading->rows;
  Bytes cell = rows_cell(rows, rows->label);
  if (!cell.size || cell_is_ditto(cell) || memchr(cell.data, '\0', cell.size)) {
    rows_reject(rows, rows->label, "/file", "names no experiment; write its name in every row");
  } else if (cell.size >= reading->label_bytes - table->label_bytes) {
    context_reject(rows->context, "", "the file changed while it was read");
  } else {
    memcpy(table->labels + table->label_bytes, cell.data, cell.size);
    table->label_bytes += cell.size + 1;
  }
}

static Status fill(Reading *reading, Table *table) {
  Rows *rows = &reading->rows;
  Context *context = rows->context;
  size_t values = rows->query->value_column_count, stds = rows->query->std_column_count;
  reading->extremes = NEW(context, Extremes, rows->column_count);
  if (context->status || rows_rewind(rows))
    return context->status;
  for (size_t i = 0; i < table->rows && !context->status; i++) {
    if (!next_row(reading))
      return context_reject(context, "", "the file changed while it was read");
    if (table->lines)
      table->lines[i] = rows->line;
    if (table->times)
      times_read(&reading->times, decimals_mark(&reading->decimals, rows->times), table->times, i);
    for (size_t j = 0; j < values; j++)
      if (!read_bound(reading, &rows->values[j], table, i * values + j))
        read_number(reading, &rows->values[j], &table->values[i * values + j]);
    for (size_t j = 0; j < stds; j++)
      read_number(reading, &rows->stds[j], &table->stds[i * stds + j]);
    if (table->labels)
      read_label(reading, table);
  }
  if (context->status)
    return context->status;
  if (table->times)
    times_finish(&reading->times, table->times, table->rows);
  doubts_report(&reading->doubts, reading->times.unzoned != 0);
  warn_of_gap_marks(reading);
  if (reading->coded_line && rows->header.separator != ',')
    context_warn(
        context,
        "%s, line %zu: with flags, a comma in a number starts a code; set decimal to \",\" "
        "if it marks decimals, or else to \".\"",
        rows->query->file, reading->coded_line);
  return context->status;
}

void name_the_file(Context *context, const char *file) {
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
  Reading reading = {.owner = context, .query = *query};
  if (query->across) {
    static const char *const time = "time", *const value = "value";
    reading.query.time_columns = &time;
    reading.query.value_columns = &value;
    reading.query.time_column_count = reading.query.value_column_count = 1;
  }
  if (formats_open(&scratch, source, &reading.query, &reading.rows) == STATUS_OK &&
      survey(&reading, &table->rows) == STATUS_OK) {
    if (reading.query.time_column_count)
      table->times = context_doubles(context, table->rows, 1);
    table->values = context_doubles(context, table->rows, reading.query.value_column_count);
    if (query->label_column)
      table->labels = NEW(context, char, reading.label_bytes);
    if (query->std_column_count)
      table->stds = context_doubles(context, table->rows, query->std_column_count);
    if (query->wants_lines)
      table->lines = NEW(context, size_t, table->rows);
    if (context->status == STATUS_OK && table->rows)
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
