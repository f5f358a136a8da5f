#include "table/rows.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "table/cell.h"
#include "table/patterns.h"
#include "util/date_text.h"

enum { MOST_UNIT_ROWS = 4 };

static const Column *add_columns(Rows *rows, const char *const *names, size_t count,
                                 const char *place) {
  Column *first = rows->columns + rows->column_count;
  for (size_t i = 0; i < count; i++)
    first[i] = (Column){.name = names[i], .place = place};
  rows->column_count += count;
  return first;
}

Status rows_open(Context *context, TableText text, const TableQuery *query, Rows *rows) {
  *rows = (Rows){.context = context, .query = query, .text = text};
  rows->columns = NEW(context, Column,
                      query->time_column_count + query->value_column_count +
                          query->std_column_count + query->where_count + 1);
  if (patterns_prepare(rows))
    return context->status;
  rows->times = add_columns(rows, query->time_columns, query->time_column_count, "/time");
  rows->values = add_columns(rows, query->value_columns, query->value_column_count, "/values");
  rows->stds = add_columns(rows, query->std_columns, query->std_column_count, "/std");
  rows->conditions = rows->columns + rows->column_count;
  for (size_t i = 0; i < query->where_count; i++)
    add_columns(rows, &query->where[i].column, 1, "/where");
  if (query->label_column)
    rows->label = add_columns(rows, &query->label_column, 1, "/by");
  if (scanner_open(context, text.bytes, &rows->scanner))
    return context->status;
  size_t unnamed = query->across ? (size_t)(rows->stds - rows->columns) : 0;
  return header_find(context, &rows->scanner, query, text.sheet ? ',' : '\0',
                     rows->columns + unnamed, rows->column_count - unnamed, &rows->header);
}

Status rows_rewind(Rows *rows) {
  rows->data_rows = rows->unit_rows = rows->kept_rows = rows->note_line = rows->blank_line = 0;
  return scanner_rewind(&rows->scanner, rows->header.body_offset, rows->header.body_line);
}

Status rows_reject(const Rows *rows, const Column *column, const char *place, const char *format,
                   ...) {
  char complaint[320];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(complaint, sizeof complaint, format, arguments);
  va_end(arguments);
  return context_reject(rows->context, place, "%s, line %zu, column %zu (\"%.60s\"): \"%s\" %s",
                        rows->query->file, column->in_header ? rows->header.line : rows->line,
                        column->index + 1, column->name, text_excerpt(rows_cell(rows, column)).text,
                        complaint);
}

static size_t count_of(Bytes cell, const char *characters) {
  size_t count = 0;
  for (size_t i = 0; i < cell.size; i++)
    count += cell.data[i] && strchr(characters, cell.data[i]);
  return count;
}

static bool holds_for_all(const Record *record, bool (*holds)(Bytes cell)) {
  for (size_t i = 0; i < record->filled; i++)
    if (!holds(record->cells[i]))
      return false;
  return true;
}

/* The row of widths and types in a USGS file: 5s, 20d, 14n. */
static bool is_width_and_type(Bytes cell) {
  return cell.size > 1 && count_of(cell, "0123456789") == cell.size - 1 &&
         count_of((Bytes){cell.data + cell.size - 1, 1}, "sdnSDN");
}

static bool is_ruled(Bytes cell) {
  return cell.size == 0 || (cell.size >= 3 && count_of(cell, "-=:+ ") == cell.size);
}

static bool is_wordy(Bytes cell) {
  return !cell_starts_with_number(cell) || cell_is_unit(cell);
}

/* Could it be a time, even a mistyped one? */
static bool resembles_time(Bytes cell) {
  SpelledDate date;
  return cell_starts_with_number(cell) || date_scan(cell, &date) ||
         (count_of(cell, "0123456789") > 4 && !memmem(cell.data, cell.size, "since", 5));
}

static bool is_decoration(const Rows *rows) {
  const Record *record = &rows->record;
  Bytes first = record->cells[0];
  if (rows->header.width > 1 && holds_for_all(record, is_ruled))
    return true;
  return rows->header.separator == '\t' && record->filled > 1 &&
         holds_for_all(record, is_width_and_type) && (first.data[first.size - 1] | 0x20) == 's';
}

/* Without times, a row skipped or kept by mistake would move every later one. So a unit must be
 * recognised, and a dash, which may be the lack of a unit or of a value, is not guessed at. */
static bool is_untimed_unit_row(const Rows *rows) {
  if (!holds_for_all(&rows->record, is_wordy))
    return false;
  bool beside_unit = false;
  for (size_t i = 0; i < rows->record.filled; i++)
    beside_unit |= cell_is_unit(rows->record.cells[i]);
  const Column *doubtful = NULL;
  for (const Column *column = rows->values; column < rows->conditions; column++) {
    Bytes cell = rows_cell_or_empty(rows, column);
    bool dash = cell.size == 1 && cell.data[0] == '-';
    if (rows_lists(rows, cell))
      return false;
    if (cell_is_unit(cell) || (dash && beside_unit))
      return true;
    if (column->index < rows->record.count && (dash || (cell.size == 0 && beside_unit)))
      doubtful = column;
  }
  if (doubtful && !rows->query->where_count)
    rows_reject(rows, doubtful, "/missing",
                "is ambiguous: list it under missing if the first value is missing, or begin the "
                "line with # if it gives units");
  return false;
}

/* A row of data with a fault in it must not pass for one of these. */
static bool is_unit_row(const Rows *rows) {
  if (is_decoration(rows))
    return true;
  if (!rows->query->time_column_count)
    return is_untimed_unit_row(rows);
  /* A cell too many, as in a name with a space, moves the time out of its column. */
  const Record *record = &rows->record;
  double number;
  if (record->filled > rows->header.width &&
      cell_number(record->cells[record->filled - 1], '.', &number))
    return false;
  for (const Column *column = rows->values; column < rows->conditions; column++) {
    Bytes cell = rows_cell_or_empty(rows, column);
    if (cell_number(cell, '.', &number) || cell_number(cell, ',', &number))
      return false;
  }
  return !resembles_time(rows_cell_or_empty(rows, rows->times));
}

static bool repeats_header(const Rows *rows) {
  if (rows->query->no_header)
    return false;
  for (size_t i = 0; i < rows->column_count; i++) {
    Bytes cell = rows_cell_or_empty(rows, &rows->columns[i]);
    if (cell_starts_with_number(cell) || text_loose_key(cell) != rows->columns[i].key)
      return false;
  }
  return true;
}

/* A table may begin anywhere in a sheet: how many empty cells come before any that is used. */
static size_t margin_of(const Rows *rows) {
  size_t most = rows->text.sheet ? rows->header.width - 1 : 0, margin = 0;
  for (size_t i = 0; most && i < rows->column_count; i++)
    most = size_min(most, rows->columns[i].index);
  while (margin < most && !rows->record.cells[margin].size)
    margin++;
  return margin;
}

/* What may stand under a table: words alone on a line, such as its source, or a row of totals. */
static bool is_note(const Rows *rows) {
  const Record *record = &rows->record;
  size_t margin = margin_of(rows);
  Bytes first = record->cells[margin];
  bool timed = rows->query->time_column_count != 0;
  if (rows->header.width < 2 || cell_starts_with_number(first) ||
      (timed && resembles_time(rows_cell_or_empty(rows, rows->times))))
    return false;
  if (record->count == 1)
    return timed || rows->values->index != 0 || count_of(first, " :`");
  if (cell_names_total(first))
    return rows->data_rows && !rows->query->where_count;
  if (!timed)
    return false;
  if (cell_names_summary(first) && rows->data_rows && !rows->query->where_count)
    return true;
  if (record->filled == margin + 1)
    return rows->values->index != margin && count_of(first, " :");
  return record->count != rows->header.width &&
         (holds_for_all(record, is_wordy) || count_of(first, ":"));
}

/* A comment after the last cell may have separators in it. */
static void drop_trailing_comment(Record *record, size_t width) {
  Bytes last = record->cells[width - 1], next = record->cells[width];
  if (memmem(last.data, last.size, " #", 2) || (next.size && next.data[0] == '#'))
    record->count = record->filled = width;
}

/* With cells too many or too few, a number could be read from the wrong column. */
static Status check_width(Rows *rows) {
  Record *record = &rows->record;
  size_t width = rows->header.width;
  char separator = rows->header.separator;
  const char *file = rows->query->file;
  if (record->open_quote)
    return context_reject(rows->context, "/file", "%s, line %zu: a quote is not closed", file,
                          rows->line);
  if (record->filled > width)
    drop_trailing_comment(record, width);
  bool spaced = separator == SEPARATOR_SPACES || separator == SEPARATOR_GAPS;
  if (record->filled > width || (spaced && record->count < width))
    return context_reject(
        rows->context, "/file", "%s, line %zu has %zu cells, but %s line %zu has %zu%s", file,
        rows->line, record->filled, rows->query->no_header ? "the first row on" : "the header on",
        rows->header.line, width,
        separator == ',' ? "; a cell with a comma in it needs quotes" : "");
  for (size_t i = 0; record->count < width && i < rows->column_count; i++)
    if (rows->columns[i].index >= record->count)
      return context_reject(rows->context, "/file", "%s, line %zu ends before column %zu (\"%s\")",
                            file, rows->line, rows->columns[i].index + 1, rows->columns[i].name);
  return STATUS_OK;
}

static bool is_empty(const Rows *rows) {
  const Record *record = &rows->record;
  if (record->quoted && record->filled == 1 && record->cells[0].data[0] == '#')
    return comment_mark_size(record->cells[0]) != 0;
  return record->filled == 0 && !(record->quoted && rows->header.width == 1);
}

static bool holds_data(Rows *rows) {
  const TableQuery *query = rows->query;
  if (is_empty(rows)) {
    if (!rows->record.comment && !rows->blank_line)
      rows->blank_line = rows->line;
    return false;
  }
  if (query->across) /* a line of words alone is a note */
    return !holds_for_all(&rows->record, is_wordy) ||
           (rows->record.filled > 1 && query->where_count);
  if (repeats_header(rows)) {
    rows->data_rows = rows->unit_rows = rows->note_line = 0;
    return false;
  }
  /* With no header to end them, titles too are taken for rows of units. */
  if (rows->data_rows == 0 && (rows->unit_rows < MOST_UNIT_ROWS || query->no_header) &&
      rows->record.filled && is_unit_row(rows)) {
    rows->unit_rows++;
    rows->blank_line = 0;
    return false;
  }
  if (is_note(rows)) {
    rows->note_line = rows->note_line ? rows->note_line : rows->line;
    return false;
  }
  return true;
}

static void fit_to_header(const Rows *rows, Record *record) {
  if (rows->header.separator == SEPARATOR_SPACES && !rows->query->no_header)
    record_join_clocks(record, rows->header.width);
  if (rows->text.sheet && !record->comment)
    record_resize(rows->context, record, rows->header.width);
}

/* Whether the record's first line, read as it stands into rows->literal, has a row's cells. */
static bool fits_literally(Rows *rows) {
  Record *literal = &rows->literal;
  record_split_literally(rows->context, rows->record.text, rows->header.separator, literal);
  fit_to_header(rows, literal);
  size_t width = rows->header.width;
  return !literal->open_quote && literal->filled <= width && literal->count >= width;
}

static bool comment_resembles_row(Rows *rows) {
  const Record *literal = &rows->literal;
  if (!fits_literally(rows))
    return false;
  bool has_number = false;
  for (const Column *column = rows->times; column < rows->stds; column++) {
    Bytes cell = literal->cells[column->index];
    size_t mark = column->index ? 0 : comment_mark_size(cell);
    cell = (Bytes){cell.data + mark, cell.size - mark};
    double number;
    if (column < rows->values) {
      if (!resembles_time(cell))
        return false;
    } else if (cell_number(cell, '.', &number) || cell_number(cell, ',', &number)) {
      has_number = true;
    } else if (!rows_marks_missing(rows, cell)) {
      return false;
    }
  }
  return has_number || (!rows->query->time_column_count && rows->header.width > 1);
}

/* Two ditto marks would pass for the quotes of one cell, and swallow the cells between them. */
static bool has_ditto_marks(Rows *rows) {
  const Record *record = &rows->record;
  return record->opens_alone && !rows->text.sheet &&
         (record->open_quote || record->closes_alone || record->count != rows->header.width) &&
         fits_literally(rows);
}

static bool next_record(Rows *rows) {
  Record *record = &rows->record;
  CommentHandling comments = rows->query->comments;
  rows->line = rows->scanner.line;
  if (context_poll(rows->context) || !scanner_next(&rows->scanner, rows->header.separator, record))
    return false;
  if (record->comment ? comments == COMMENTS_ARE_DATA : has_ditto_marks(rows))
    scanner_reread(&rows->scanner, rows->header.separator, record);
  if (record->comment && comments == COMMENTS_UNSTATED && !rows->comment_line &&
      !rows->query->across && comment_resembles_row(rows))
    rows->comment_line = rows->line;
  fit_to_header(rows, record);
  return !rows->context->status;
}

/* A logger's file with no header may mix kinds of row, each with its own width, of which `where`
 * picks one. */
static bool is_kept(Rows *rows) {
  Header *header = &rows->header;
  if (!rows->query->no_header || rows->text.sheet)
    return !check_width(rows) && rows_meet_conditions(rows);
  if (!rows_meet_conditions(rows))
    return false;
  if (!rows->kept_rows) {
    header->width = size_max(header->width, rows->record.count);
    header->line = rows->line;
  }
  return !check_width(rows);
}

bool rows_next(Rows *rows) {
  while (next_record(rows)) {
    if (!holds_data(rows))
      continue;
    if (rows->note_line)
      context_reject(rows->context, "/file",
                     "%s, line %zu, column 1: text stands where a row of data should; begin the "
                     "line with # if it is a comment",
                     rows->query->file, rows->note_line);
    rows->data_rows++;
    rows->gap_line = rows->blank_line;
    if (!rows->context->status && is_kept(rows)) {
      rows->kept_rows++;
      rows->last_kept = rows->data_rows;
      return true;
    }
  }
  return false;
}
