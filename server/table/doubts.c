#include "table/doubts.h"

#include <math.h>
#include <string.h>
#include <strings.h>

#include "table/cell.h"
#include "util/date_text.h"
#include "util/elapsed.h"

static bool is_letter(char c) {
  return (unsigned)(c | 0x20) - 'a' < 26;
}

static size_t span(Bytes text, size_t at, const char *characters) {
  size_t end = at;
  while (end < text.size && text.data[end] && strchr(characters, text.data[end]))
    end++;
  return end - at;
}

/* Each word of the list has a space on either side. */
static bool is_listed(Bytes word, const char *list, bool any_case) {
  char sought[32] = " ";
  if (!word.size || word.size > sizeof sought - 3 || memchr(word.data, 0, word.size))
    return false;
  memcpy(sought + 1, word.data, word.size);
  sought[word.size + 1] = ' ';
  return (any_case ? strcasestr : strstr)(list, sought) != NULL;
}

/* The size of an offset other than 0, as in "-08:00" or " +1", that starts at `at`; or 0. */
static size_t offset_size(Bytes text, size_t at) {
  size_t sign = at + span(text, at, " "), digits = sign + 1;
  if (span(text, sign, "+-") != 1)
    return 0;
  digits += span(text, digits, " ");
  size_t size = span(text, digits, "0123456789:");
  return size <= strlen("08:00") && span(text, digits, "0:") < size ? digits + size - at : 0;
}

/* The first words that name a zone other than UTC. In the name of a time column, more words do. */
static Bytes zone_named(Bytes text, bool time_column) {
  static const char zones[] =
      " CET CEST MEZ MESZ EET EEST WEST BST IST JST KST SAST MSK AEST AEDT ACST "
      "AWST NZST NZDT EST EDT CST CDT MST MDT PST PDT AKST AKDT HST ";
  static const char regions[] = " Africa America Asia Atlantic Australia Europe Pacific US ";
  for (size_t at = 0, end; at < text.size; at = size_max(end, at + 1)) {
    for (end = at; end < text.size && is_letter(text.data[end]);)
      end++;
    Bytes word = {text.data + at, end - at};
    size_t offset = offset_size(text, end);
    if (is_listed(word, zones, time_column) ||
        (time_column && is_listed(word, " local localtime LST LDT LT ", true)))
      return word;
    if (offset && (is_listed(word, " UTC GMT ", true) ||
                   (time_column && !word.size && offset >= strlen("+0100"))))
      return (Bytes){word.data, word.size + offset};
    if (span(text, end, "/") == 1 && is_listed(word, regions, false)) {
      for (end++; end < text.size && (is_letter(text.data[end]) || text.data[end] == '_');)
        end++;
      return (Bytes){word.data, end - at};
    }
  }
  return (Bytes){0};
}

/* A zone may stand in a time column's name, in a title, among the units or in a column of its own.
 */
void doubts_open(const Rows *rows, Doubts *doubts) {
  enum { LINES_UNDER_HEADER = 5 }; /* past the units, to a row of data */
  const TableQuery *query = rows->query;
  *doubts = (Doubts){.rows = rows};
  if (!query->calendar.dated || !query->time_column_count || query->time_zone)
    return;
  Bytes head = rows->scanner.window, zone = {0};
  for (const Column *column = rows->times; column < rows->values && !zone.size; column++) {
    zone = zone_named((Bytes){column->name, strlen(column->name)}, true);
    if (!zone.size && (strcasestr(column->name, "UTC") || strcasestr(column->name, "GMT")))
      return;
  }
  size_t end = rows->header.body_offset;
  for (int i = 0; i < LINES_UNDER_HEADER; i++)
    end += line_size_with_end((Bytes){head.data + end, head.size - end});
  doubts->zone = text_excerpt(zone.size ? zone : zone_named((Bytes){head.data, end}, false));
}

static bool is_used(const Rows *rows, size_t index) {
  for (size_t i = 0; i < rows->column_count; i++)
    if (rows->columns[i].index == index)
      return true;
  return false;
}

/* The model time of a date or an elapsed time, which is NAN if the window cannot place it. */
static bool read_time(const Calendar *calendar, Bytes cell, DateOrder order, double *time) {
  enum { FIRST_YEAR = 1700, LAST_YEAR = 2200 }; /* of eight digits that are taken for a date */
  SpelledDate date;
  double seconds;
  if (elapsed_scan(cell, false, &seconds)) {
    *time = calendar->unit_seconds > 0 ? seconds / calendar->unit_seconds : NAN;
    return true;
  }
  if (!date_scan(cell, &date) || !date_resolve(&date, order, calendar_year(calendar), &seconds))
    return false;
  *time = calendar->dated ? calendar_time(calendar, seconds, 0) : NAN;
  return span(cell, 0, "0123456789") < cell.size ||
         (date.field[0] >= FIRST_YEAR && date.field[0] <= LAST_YEAR);
}

/* Whether the heading's first word is one for time. A capital T is more often a temperature. */
static bool heads_times(const Rows *rows, size_t index) {
  static const char words[] =
      " time times date datetime timestamp elapsed year years month week day "
      "days doy hour hours minute minutes second seconds ";
  if (!rows->header.headings || index >= rows->header.width)
    return false;
  Bytes word = rows->header.headings[index];
  size_t size = 0;
  while (size < word.size && is_letter(word.data[size]))
    size++;
  word.size = size;
  return is_listed(word, words, true) || is_listed(word, " t ", false);
}

static bool read_number(Bytes cell, double *number) {
  return cell_number(cell, '.', number) || cell_number(cell, ',', number);
}

static void find_unused_times(Doubts *doubts) {
  const Rows *rows = doubts->rows;
  for (size_t i = 0; i < rows->record.count && doubts->unused_count < MOST_UNUSED_TIMES; i++) {
    Bytes cell = rows->record.cells[i];
    double number = NAN, time;
    bool timely = heads_times(rows, i) && cell.size;
    for (DateOrder order = 0; order < DATE_ORDERS && !timely; order++)
      timely = read_time(&rows->query->calendar, cell, order, &time);
    if (timely && !is_used(rows, i))
      doubts->unused[doubts->unused_count++] =
          (UnusedTimes){.index = i,
                        .first_key = text_loose_key(cell),
                        .first_number = read_number(cell, &number) ? number : NAN};
  }
}

/* Dates must be the rows' own times. Numbers may have another origin, as years do. */
static bool agrees(const Rows *rows, const UnusedTimes *column, Bytes cell) {
  Stride stride = rows->query->stride;
  size_t row = rows->kept_rows - 1;
  double time;
  for (DateOrder order = 0; order < DATE_ORDERS; order++)
    if (read_time(&rows->query->calendar, cell, order, &time) && stride_has(stride, row, time))
      return true;
  stride.first = column->first_number;
  return read_number(cell, &time) && stride_has(stride, row, time);
}

static const Bytes *summary_label(const Record *record) {
  for (size_t i = 0; i < record->filled; i++)
    if (record->cells[i].size && is_letter(record->cells[i].data[0]) &&
        cell_names_summary(record->cells[i]))
      return &record->cells[i];
  return NULL;
}

void doubts_survey(Doubts *doubts) {
  const Rows *rows = doubts->rows;
  if (rows->query->time_column_count)
    return;
  /* Where the first row has such a label too, it names the quantity. */
  const Bytes *label =
      doubts->first_is_summary || doubts->summary_line ? NULL : summary_label(&rows->record);
  if (label && rows->kept_rows == 1) {
    doubts->first_is_summary = true;
  } else if (label) {
    doubts->summary_line = rows->line;
    doubts->summary = text_excerpt(*label);
  }
  if (rows->kept_rows == 1 && rows->query->stride.every > 0)
    find_unused_times(doubts);
  for (UnusedTimes *column = doubts->unused; column < doubts->unused + doubts->unused_count;
       column++) {
    Bytes cell = rows_cell_or_empty(rows, &(Column){.index = column->index});
    column->varies = column->varies || text_loose_key(cell) != column->first_key;
    column->differs = column->differs || !agrees(rows, column, cell);
  }
}

static void warn_of_unused_times(const Doubts *doubts) {
  const Rows *rows = doubts->rows;
  const UnusedTimes *first = NULL;
  for (size_t i = doubts->unused_count; i--;) {
    if (doubts->unused[i].varies && !doubts->unused[i].differs)
      return;
    first = doubts->unused[i].varies ? &doubts->unused[i] : first;
  }
  if (!first)
    return;
  bool headed = rows->header.headings && first->index < rows->header.width;
  context_warn(rows->context,
               "%s, column %zu%s%s%s has dates or times that were not used: the rows were counted "
               "in steps; name the column in time to use them",
               rows->query->file, first->index + 1, headed ? " (\"" : "",
               headed ? text_excerpt(rows->header.headings[first->index]).text : "",
               headed ? "\")" : "");
}

static void warn_of_unseen_values(const Rows *rows) {
  const TableQuery *query = rows->query;
  for (size_t i = 0; i < query->where_count; i++)
    for (size_t j = 0; j < query->where[i].count; j++)
      if (!rows->wanted[i][j].seen)
        context_warn(rows->context, "%s has no row for \"%s\", which where lists for \"%.60s\"",
                     query->file, literal_text(query->where[i].values[j]).text,
                     query->where[i].column);
}

static void warn_of_line(const Rows *rows, size_t line, const char *doubt) {
  if (line)
    context_warn(rows->context, "%s, line %zu %s", rows->query->file, line, doubt);
}

void doubts_report(const Doubts *doubts, bool unzoned) {
  const Rows *rows = doubts->rows;
  const TableQuery *query = rows->query;
  warn_of_line(rows, rows->near_miss_line,
               "was left out, though it differs from \"where\" only in case or spaces");
  warn_of_line(rows, rows->ditto_line,
               "was left out, since \"where\" does not follow a ditto mark or a merged cell; write "
               "the value in each row");
  warn_of_line(rows, rows->comment_line,
               "was skipped as a comment, but has the form of a row; set comments to false to read "
               "such lines, or to true");
  if (!query->time_column_count && !query->where_count)
    warn_of_line(rows, rows->gap_line,
                 "is empty and was skipped; write NA there if a value is missing");
  if (doubts->summary_line)
    context_warn(rows->context,
                 "%s, line %zu was read as one more step, but its label \"%s\" suggests a summary; "
                 "remove it, or pick the rows with where",
                 query->file, doubts->summary_line, doubts->summary.text);
  if (unzoned && doubts->zone.text[0])
    context_warn(rows->context,
                 "%s mentions \"%s\", but its dates state no zone and were read as UTC; set "
                 "time_zone to theirs",
                 query->file, doubts->zone.text);
  warn_of_unused_times(doubts);
  warn_of_unseen_values(rows);
}
