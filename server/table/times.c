#include "table/times.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "table/cell.h"
#include "util/elapsed.h"

enum { MOST_TIME_COLUMNS = 6, NEARBY_YEARS = 200 };

/* The cells of several columns, joined into one date. */
typedef struct {
  char text[128];
  size_t size;
  bool lacks_clock; /* the columns of the time of day are empty */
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
  joined->size = 0;
  joined->lacks_clock = false;
  if (count == 1)
    return rows_cell(rows, rows->times);
  while (count > 1 && cell_is_missing(rows_cell(rows, &rows->times[count - 1])))
    count--;
  if (rows->query->time_format) {
    for (size_t i = 0; i < count; i++)
      join(joined, i ? " " : "", rows_cell(rows, &rows->times[i]));
    return (Bytes){joined->text, joined->size};
  }
  size_t first = join_day(reader, joined);
  joined->lacks_clock = count == first && count < rows->query->time_column_count;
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
                         .start_year = calendar_year(&query->calendar),
                         .orders = (1U << DATE_ORDERS) - 1};
  if (query->time_column_count > MOST_TIME_COLUMNS)
    return context_reject(rows->context, "/time",
                          "at most %d columns make a time: year, month, day, hour, minute, second",
                          MOST_TIME_COLUMNS);
  reader->as_elapsed = elapsed_format(query->time_format);
  const char *dating = query->time_zone                            ? "/time_zone"
                       : query->time_format && !reader->as_elapsed ? "/time_format"
                       : query->time_column_count > 1              ? "/time"
                                                                   : NULL;
  if (dating && !query->calendar.dated)
    return context_reject(rows->context, dating,
                          "dates need a window whose start is a date, with a unit");
  if (query->time_zone && local_times_open(rows->context, query, &reader->local))
    return rows->context->status;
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
  if (!date_scan(text, &date) || !date_resolve(&date, YEAR_FIRST, 0, &seconds))
    return;
  bool nearby = abs(date.field[0] - reader->start_year) <= NEARBY_YEARS;
  reader->compact += nearby || text.size == 8;
  reader->compact_nearby += nearby;
}

bool times_survey(TimeReader *reader) {
  const TableQuery *query = reader->rows->query;
  if (query->time_format)
    return false;
  Joined joined;
  Bytes text = time_text(reader, &joined);
  if (text.size >= 10 && text.data[4] == '-' && text.data[7] == '-') {
    reader->dates++;
    return false;
  }
  double number;
  ElapsedForm form = elapsed_scan(text, false, &number);
  reader->elapsed += form != ELAPSED_NONE;
  reader->two_fields += form == ELAPSED_TWO_FIELDS;
  if (form || !query->calendar.dated) {
    reader->numbers += !form;
    return !form;
  }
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

/* 12:30 is hours and minutes as a time of day is, unless something speaks for a stopwatch. */
static Status settle_elapsed(const TimeReader *reader) {
  static const char choice[] = "set time_format to \"%H:%M\" or \"%M:%S\"";
  const TableQuery *query = reader->rows->query;
  Context *context = reader->rows->context;
  if (query->calendar.unit_seconds == 0)
    return context_reject(
        context, "/time",
        "%s has elapsed times such as 32:30:00, which need a \"unit\" in the window", query->file);
  if (!reader->two_fields)
    return STATUS_OK;
  if (reader->two_fields < reader->elapsed || query->calendar.unit_seconds < 3600)
    return context_reject(context, "/time_format",
                          "%s: times such as 12:30 may begin with hours or with minutes; %s",
                          query->file, choice);
  context_warn(context, "%s: times such as 12:30 were read as hours and minutes; %s to settle that",
               query->file, choice);
  return STATUS_OK;
}

Status times_settle(TimeReader *reader) {
  const TableQuery *query = reader->rows->query;
  reader->as_elapsed |= reader->elapsed > reader->dates && reader->elapsed >= reader->numbers;
  /* Among dates, a number that is none is a mistake, and not a count of units. */
  bool compact = reader->numbers && (reader->compact == reader->numbers ||
                                     reader->compact_nearby > reader->numbers / 2);
  reader->as_dates = query->calendar.dated && !reader->as_elapsed &&
                     (query->time_format || compact || query->time_column_count > 1 ||
                      reader->dates >= reader->numbers);
  if (query->time_zone && !reader->as_dates)
    return context_reject(reader->rows->context, "/time_zone",
                          "\"time_zone\" would be ignored: the times in %s are not dates",
                          query->file);
  if (reader->as_elapsed)
    return settle_elapsed(reader);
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
  if (reader->as_elapsed)
    return rows_reject(rows, rows->times, "/file", "is not an elapsed time such as 32:30:00");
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

static bool read_date(const TimeReader *reader, Bytes text, Instant *instant) {
  const char *format = reader->rows->query->time_format;
  if (format && date_parse_format(text, format, instant))
    return true;
  /* A sheet's own dates are written as ISO 8601, whatever format shows them. */
  if (format && !(reader->rows->text.sheet && text.size >= 10 && text.data[4] == '-'))
    return false;
  SpelledDate date;
  *instant = (Instant){0};
  if (date_scan(without_zero_fraction(text), &date) &&
      date_resolve(&date, reader->order, reader->start_year, &instant->seconds)) {
    instant->zoned = date.zoned;
    return true;
  }
  return date_parse_format(text, "%G-W%V-%u", instant) ||
         date_parse_format(text, "%G-W%V", instant);
}

static Status read_elapsed(TimeReader *reader, Bytes text, double *times, size_t row) {
  const TableQuery *query = reader->rows->query;
  double seconds, unit = query->calendar.unit_seconds;
  if (!elapsed_scan(text, query->time_format && query->time_format[1] == 'M', &seconds))
    return reject_time(reader, text);
  times[row] = seconds / unit;
  reader->longest_elapsed = fmax(reader->longest_elapsed, seconds);
  if (row && times[row - 1] * unit - seconds >= SECONDS_PER_DAY / 2.0 && !reader->backward_line)
    reader->backward_line = reader->rows->line;
  return STATUS_OK;
}

Status times_read(TimeReader *reader, char decimal, double *times, size_t row) {
  const Rows *rows = reader->rows;
  Joined joined;
  Bytes text = time_text(reader, &joined);
  if (reader->as_elapsed)
    return read_elapsed(reader, text, times, row);
  if (!reader->as_dates)
    return cell_number(text, decimal, &times[row]) ? STATUS_OK : reject_time(reader, text);
  Instant instant;
  if (!read_date(reader, text, &instant))
    return reject_time(reader, text);
  if ((joined.lacks_clock || instant.lacks_clock) && !reader->blank_line)
    reader->blank_line = rows->line;
  reader->unzoned += !instant.zoned;
  if (instant.zoned || !rows->query->time_zone)
    times[row] = calendar_time(&rows->query->calendar, instant.seconds, 0);
  else if (!local_times_read(&reader->local, instant.seconds, rows->line, times, row))
    return rows_reject(rows, rows->times, "/time_zone",
                       "is a time that the clocks of %.60s skip; for a clock with no summer time, "
                       "give its offset, such as \"+01:00\"",
                       rows->query->time_zone);
  return STATUS_OK;
}

/* A spreadsheet that lacks a date's format saves its count of days since 1900. */
static void check_for_day_numbers(const TimeReader *reader, const double *times, size_t count) {
  enum { DAY_OF_1970 = 25569, NEARBY_DAYS = 3653 };
  static const char doubt[] = "the times look like a spreadsheet's day numbers, but a number "
                              "counts the window's unit from its start; save them as dates";
  const TableQuery *query = reader->rows->query;
  double start = DAY_OF_1970 + query->calendar.epoch / SECONDS_PER_DAY, first = INFINITY;
  for (size_t i = 0; i < count; i++) {
    if (fabs(times[i] - start) > NEARBY_DAYS || times[i] < NEARBY_DAYS)
      return;
    first = fmin(first, times[i]);
  }
  if (first > query->end)
    context_reject(reader->rows->context, "/time", "%s: %s", query->file, doubt);
  else
    context_warn(reader->rows->context, "%s: %s", query->file, doubt);
}

void times_finish(TimeReader *reader, double *times, size_t count) {
  const TableQuery *query = reader->rows->query;
  Context *context = reader->rows->context;
  if (query->time_zone)
    local_times_finish(&reader->local, times, count);
  if (query->calendar.dated && !reader->as_dates && !reader->as_elapsed)
    check_for_day_numbers(reader, times, count);
  if (reader->blank_line)
    context_warn(context, "%s, line %zu has no time of day, so midnight was taken", query->file,
                 reader->blank_line);
  if (!reader->as_elapsed || query->time_format || reader->longest_elapsed > SECONDS_PER_DAY)
    return;
  if (reader->backward_line || fmod(query->calendar.epoch, SECONDS_PER_DAY) != 0)
    context_warn(context,
                 "%s: times such as 09:30:00 were read as elapsed from time 0, but may be times of "
                 "day, as %s; name a column of dates too in time, or set time_format to "
                 "\"%%H:%%M:%%S\" if they are elapsed",
                 query->file,
                 reader->backward_line ? "they fall back" : "the window starts after midnight");
}
