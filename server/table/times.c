#include "table/times.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "table/cell.h"

enum { MOST_TIME_COLUMNS = 6, NEARBY_YEARS = 200 };

/* The cells of several columns, joined into one date. */
typedef struct {
  char text[128];
  size_t size;
} Joined;

static void join(Joined *joined, const char *before, Bytes cell) {
  size_t room = sizeof joined->text - joined->size;
  int size = snprintf(joined->text + joined->size, room, "%s%.*s", before,
                      (int)size_min(cell.size, room), cell.data);
  joined->size += size_min((size_t)size, room - 1);
}

/* A column with gaps is often saved as 2020.0. */
static Bytes without_zero_fraction(Bytes cell) {
  size_t digits = 0, size = cell.size;
  while (digits < size && is_digit(cell.data[digits]))
    digits++;
  while (size > digits + 1 && cell.data[size - 1] == '0')
    size--;
  bool whole =
      digits && size == digits + 1 && (cell.data[digits] == '.' || cell.data[digits] == ',');
  return whole ? (Bytes){cell.data, digits} : cell;
}

static bool is_whole(Bytes cell) {
  for (size_t i = 0; i < cell.size; i++)
    if (!is_digit(cell.data[i]))
      return false;
  return cell.size != 0;
}

static Bytes part(const Rows *rows, size_t i) {
  if (i >= rows->query->time_column_count)
    return (Bytes){"1", 1};
  Bytes cell = without_zero_fraction(rows_cell(rows, &rows->times[i]));
  return cell.size ? cell : (Bytes){"?", 1};
}

/* Returns how many columns make the day: one with a whole date, or a year, a month and a day. */
static size_t join_day(const TimeReader *reader, Joined *joined) {
  Bytes first = part(reader->rows, 0);
  char year[16];
  if (!is_whole(first) || first.size > 4) {
    join(joined, "", first);
    return 1;
  }
  if (first.size <= 2) {
    int digits =
        first.size == 1 ? first.data[0] - '0' : 10 * (first.data[0] - '0') + first.data[1] - '0';
    first.size =
        (size_t)snprintf(year, sizeof year, "%04d", year_nearest(digits, reader->start_year));
    first.data = year;
  }
  join(joined, "", first);
  join(joined, "-", part(reader->rows, 1));
  join(joined, "-", part(reader->rows, 2));
  return 3;
}

static Bytes time_text(const TimeReader *reader, Joined *joined) {
  const Rows *rows = reader->rows;
  size_t count = rows->query->time_column_count;
  if (count == 1)
    return rows_cell(rows, rows->times);
  joined->size = 0;
  if (rows->query->time_format) {
    for (size_t i = 0; i < count; i++)
      join(joined, i ? " " : "", rows_cell(rows, &rows->times[i]));
    return (Bytes){joined->text, joined->size};
  }
  size_t first = join_day(reader, joined);
  for (size_t i = first; i < count; i++) {
    Bytes cell = part(rows, i);
    bool zone = i > first && !is_digit(cell.data[0]),
         hhmm = i == first && cell.size == 3 && is_whole(cell);
    join(joined, hhmm ? " 0" : i == first || zone ? " " : ":", cell);
    if (i == first && i + 1 == count && cell.size <= 2 && is_whole(cell))
      join(joined, ":", (Bytes){"00", 2});
  }
  return (Bytes){joined->text, joined->size};
}

static bool is_named(const char *column, const char *const *names) {
  uint64_t key = text_loose_key((Bytes){column, strlen(column)});
  for (; *names; names++)
    if (key == text_loose_key((Bytes){*names, strlen(*names)}))
      return true;
  return false;
}

/* The second column counts as the month, which up to 12 a week or a day would pass for. */
static Status check_second_column(const Rows *rows) {
  static const char *const days[] = {"day",        "dd",          "doy",         "yday", "jday",
                                     "julian day", "day of year", "day_of_year", NULL};
  static const char *const weeks[] = {"week",    "wk",       "epiweek", "epi_week",
                                      "isoweek", "iso_week", NULL};
  const char *name = rows->query->time_columns[1];
  if (!is_named(name, days) && !is_named(name, weeks))
    return STATUS_OK;
  return context_reject(rows->context, "/time",
                        "the columns are taken as year, month, day, but the second is \"%s\"; "
                        "reorder them, or set time_format: \"%%Y %%j\" for a day of the year, "
                        "\"%%G %%V\" for an ISO week",
                        name);
}

Status times_open(const Rows *rows, TimeReader *reader) {
  const TableQuery *query = rows->query;
  *reader = (TimeReader){.rows = rows,
                         .start_year = 1970 + (int)floor(query->calendar.epoch / 31556952),
                         .orders = (1U << DATE_ORDERS) - 1};
  if (query->time_column_count > MOST_TIME_COLUMNS)
    return context_reject(rows->context, "/time",
                          "at most %d columns make a time: year, month, day, hour, minute, second",
                          MOST_TIME_COLUMNS);
  if (!query->calendar.dated && (query->time_column_count > 1 || query->time_format))
    return context_reject(rows->context, query->time_format ? "/time_format" : "/time",
                          "dates need a window whose start is a date, with a unit");
  return query->time_column_count > 1 && !query->time_format ? check_second_column(rows)
                                                             : STATUS_OK;
}

static void survey_order(TimeReader *reader, const SpelledDate *date, Bytes text) {
  double seconds[DATE_ORDERS];
  unsigned fitting = 0;
  for (unsigned i = 0; i < DATE_ORDERS; i++)
    if (reader->orders >> i & 1 && date_resolve(date, i, reader->start_year, &seconds[i]))
      fitting |= 1U << i;
  if (!fitting) /* reading it will say so */
    return;
  reader->orders = fitting;
  if (!reader->separator)
    reader->separator = date->separator;
  for (unsigned i = 0; i < DATE_ORDERS; i++) {
    for (unsigned j = 0; j < DATE_ORDERS; j++) {
      if (!(fitting >> i & fitting >> j & 1) || seconds[i] == seconds[j])
        continue;
      reader->disagree[i] |= 1U << j;
      if (!reader->example_line) {
        reader->example = text_excerpt(text);
        reader->example_line = reader->rows->line;
      }
    }
  }
}

static void survey_number(TimeReader *reader, Bytes text) {
  SpelledDate date;
  double seconds;
  reader->numbers++;
  text = without_zero_fraction(text);
  if (text.size < 8 || !is_whole(text))
    return;
  reader->long_numbers++;
  if (!date_scan(text, &date) || !date_resolve(&date, YEAR_FIRST, 0, &seconds))
    return;
  bool nearby = abs(date.field[0] - reader->start_year) <= NEARBY_YEARS;
  reader->compact += nearby || text.size == 8;
  reader->compact_nearby += nearby;
}

bool times_survey(TimeReader *reader) {
  const TableQuery *query = reader->rows->query;
  if (!query->calendar.dated || query->time_format)
    return !query->time_format;
  Joined joined;
  Bytes text = time_text(reader, &joined);
  if (text.size >= 10 && text.data[4] == '-' && text.data[7] == '-') {
    reader->dates++;
    return false;
  }
  double number;
  if (query->time_column_count == 1 &&
      (cell_number(text, '.', &number) || cell_number(text, ',', &number))) {
    survey_number(reader, text);
    return true;
  }
  SpelledDate date;
  if (date_scan(text, &date)) {
    reader->dates++;
    if (date_needs_order(&date))
      survey_order(reader, &date, text);
  }
  return false;
}

Status times_settle(TimeReader *reader) {
  const TableQuery *query = reader->rows->query;
  /* Among dates, a number that is none is a mistake, and not a count of units. */
  bool compact = reader->numbers && (reader->compact == reader->numbers ||
                                     reader->compact_nearby > reader->numbers / 2);
  reader->as_dates =
      query->calendar.dated && (query->time_format || compact || query->time_column_count > 1 ||
                                reader->dates >= reader->numbers);
  /* Custom has 01.02.20 begin with the day, and 01/02/20 end with the year. */
  unsigned orders = reader->orders, year_last = orders & ~(1U << YEAR_FIRST);
  if (reader->separator == '.' && orders >> DAY_FIRST & 1)
    orders = 1U << DAY_FIRST;
  else if (reader->separator == '/' && year_last)
    orders = year_last;
  reader->order = (DateOrder)__builtin_ctz(orders);
  unsigned rivals = reader->disagree[reader->order] & orders;
  if (!reader->as_dates || !rivals)
    return STATUS_OK;
  static const char *const names[] = {"day", "month", "year"};
  char between = reader->separator;
  return context_reject(
      reader->rows->context, "/time_format",
      "%s, line %zu, column %zu: the date \"%s\" is ambiguous, and no row shows whether the %s or "
      "the %s comes first; set time_format, such as \"%%d%c%%m%c%%Y\" or \"%%m%c%%d%c%%Y\" (%%y "
      "for a year of two digits)",
      query->file, reader->example_line, reader->rows->times->index + 1, reader->example.text,
      names[reader->order], names[__builtin_ctz(rivals)], between, between, between, between);
}

static Status reject_time(const TimeReader *reader, Bytes text) {
  const Rows *rows = reader->rows;
  const TableQuery *query = rows->query;
  char whole[160] = "";
  if (query->time_column_count > 1)
    snprintf(whole, sizeof whole, "with the other time columns gives \"%s\", which ",
             text_excerpt(text).text);
  SpelledDate date;
  bool spelled = date_scan(text, &date);
  if (cell_is_missing(text))
    return rows_reject(rows, rows->times, "/file", "is no time, yet the row has a value");
  if (query->time_format)
    return rows_reject(rows, rows->times, "/time_format", "%sis not a date in the format \"%.60s\"",
                       whole, query->time_format);
  if (spelled && !query->calendar.dated)
    return rows_reject(rows, rows->times, "/time",
                       "is a date, which needs a window whose start is a date, with a unit");
  if (!reader->as_dates)
    return rows_reject(rows, rows->times, "/file", "is not a number");
  if (spelled)
    return rows_reject(rows, rows->times, "/file", "%sis not a day of the calendar%s", whole,
                       date_needs_order(&date) ? " when read as the other rows are" : "");
  return rows_reject(rows, rows->times, "/file",
                     "%sis not a date in a known spelling; time_format can describe another",
                     whole);
}

Status times_read(const TimeReader *reader, char decimal, double *time) {
  const TableQuery *query = reader->rows->query;
  Joined joined;
  Bytes text = time_text(reader, &joined);
  if (!reader->as_dates)
    return cell_number(text, decimal, time) ? STATUS_OK : reject_time(reader, text);
  SpelledDate date;
  double seconds;
  bool read = query->time_format
                  ? date_parse_format(text, query->time_format, &seconds)
                  : date_scan(without_zero_fraction(text), &date) &&
                        date_resolve(&date, reader->order, reader->start_year, &seconds);
  if (!read && !query->time_format)
    read = date_parse_format(text, "%G-W%V-%u", &seconds) ||
           date_parse_format(text, "%G-W%V", &seconds);
  if (!read)
    return reject_time(reader, text);
  *time = (seconds - query->calendar.epoch) / query->calendar.unit_seconds;
  return STATUS_OK;
}
