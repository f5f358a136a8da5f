/* The rows of a feed in the store, by series, position and place; and slices of them. */
#include <string.h>

#include "feed/inside.h"

/* Inputs count down from -1, so that retention can tell them from streams. */
static int64_t number_of(const FeedJob *job, const Series *series) {
  int64_t number = series - job->series;
  return series->is_input ? (int64_t)job->stream_count - number - 1 : number;
}

static Bytes numbers_of(const Row *row) {
  return (Bytes){(const char *)row->numbers, row->series->width * sizeof(double)};
}

static Bytes place_of(const Row *row) {
  return (Bytes){(const char *)(row->numbers + 1 + row->series->value_count),
                 row->series->place_count * sizeof(double)};
}

static bool has_value(const Row *row) {
  for (size_t j = 1; j <= row->series->value_count; j++)
    if (!isnan(row->numbers[j]))
      return true;
  return false;
}

int64_t row_step(const Row *row) {
  if (row->position < 0)
    return -1;
  return (int64_t)(row->series->snap ? round(row->position) : ceil(row->position));
}

/* The stored numbers in the first column of a query's row, or NULL if they are damaged. */
static const void *stored_numbers(Db *db, sqlite3_stmt *row, const Series *series) {
  const void *numbers = sqlite3_column_blob(row, 0);
  size_t size = (size_t)sqlite3_column_bytes(row, 0);
  bool whole = numbers && size == series->width * sizeof(double);
  return db_check(db, whole ? SQLITE_OK : SQLITE_CORRUPT) ? numbers : NULL;
}

double rows_last(Db *db, int64_t serial, const FeedJob *job, const Series *series, double position,
                 double *numbers) {
  sqlite3_stmt *row =
      db_query(db,
               "SELECT numbers, position FROM feed_rows WHERE feed = ? AND series = ?"
               " AND position <= ? AND has_value ORDER BY position DESC LIMIT 1",
               "iid", serial, number_of(job, series), position);
  const void *stored = db_row(db, row) ? stored_numbers(db, row, series) : NULL;
  if (stored && numbers)
    memcpy(numbers, stored, series->width * sizeof(double));
  position = stored ? sqlite3_column_double(row, 1) : NAN;
  sqlite3_reset(row);
  return position;
}

int64_t rows_reach(Db *db, int64_t serial, const FeedJob *job) {
  int64_t reach = 0;
  for (const Series *series = job->series; series < job->series + job->series_count; series++) {
    int64_t step =
        db_run(db, "SELECT max(position) + 1 FROM feed_rows WHERE feed = ? AND series = ?", "ii",
               serial, number_of(job, series));
    reach = step > reach ? step : reach;
  }
  return reach;
}

/* Whether the row lacks a value that the stored one has. */
static bool takes_back(const Row *row, const char *stored) {
  for (size_t j = 1; j <= row->series->value_count; j++) {
    double before;
    memcpy(&before, stored + j * sizeof before, sizeof before);
    if (isnan(row->numbers[j]) && !isnan(before))
      return true;
  }
  return false;
}

/* Sets the row's kind. Returns whether it takes a value back. */
static bool compare_row(Db *db, int64_t serial, const FeedJob *job, Row *row) {
  sqlite3_stmt *found = db_query(
      db,
      "SELECT numbers FROM feed_rows WHERE feed = ? AND series = ? AND position = ? AND place = ?",
      "iidB", serial, number_of(job, row->series), row->position, place_of(row));
  const void *stored = db_row(db, found) ? stored_numbers(db, found, row->series) : NULL;
  Bytes numbers = numbers_of(row);
  row->kind = !stored                                           ? ROW_NEW
              : memcmp(stored, numbers.data, numbers.size) == 0 ? ROW_REPEATED
                                                                : ROW_CORRECTED;
  bool erases = stored && takes_back(row, stored);
  sqlite3_reset(found);
  return erases;
}

/* Why a row comes too late, or no text. `newest` is the position of the last of its series. */
static Path lateness_of(const FeedRow *feed, const FeedJob *job, const Row *row, double newest) {
  const Window *window = &job->window;
  if (row->position < newest - (double)job->horizon)
    return report_path("is past the horizon of %zu steps (/feed/horizon) before the row for %.40s; "
                       "if that time is wrong, post it again with no value",
                       job->horizon, feed_time_text(job, window->start + newest * window->dt).text);
  if (feed->base >= 0 && row_step(row) <= feed->base)
    return report_path("is too old: retention has dropped the feed's rows up to %.40s",
                       feed_time_text(job, window_time(window, (size_t)feed->base)).text);
  return (Path){""};
}

/* An input's first value holds before it, and a linear one leans on its row from the one before. */
static int64_t first_step_of_input(Db *db, int64_t serial, const FeedJob *job, const Row *row) {
  double before =
      rows_last(db, serial, job, row->series, nextafter(row->position, -INFINITY), NULL);
  if (isnan(before))
    return 0;
  return (int64_t)fmax(0, row->series->linear ? floor(before) + 1 : ceil(row->position));
}

const Row *rows_compare(Db *db, const FeedRow *feed, const FeedJob *job, Intake *intake,
                        int64_t *first_step, Path *cause) {
  const Series *series = NULL;
  double newest = NAN; /* of the series */
  bool changed = false, warned = false;
  *first_step = INT64_MAX;
  for (Row *row = ROWS(intake); row < ROWS(intake) + ROW_COUNT(intake); row++) {
    if (!series || row->series != series) {
      series = row->series;
      newest = rows_last(db, feed->serial, job, series, (double)feed->end, NULL);
      changed = false;
    }
    if (compare_row(db, feed->serial, job, row) && !warned) {
      warned = true;
      context_warn(&intake->context, "%s takes back a value for %s, since it has none there",
                   row_place(intake, row).text, feed_time_text(job, row->numbers[0]).text);
    }
    BATCHES(intake)[row->batch].corrects |= row->kind == ROW_CORRECTED;
    if (row->kind == ROW_REPEATED || changed || (row->position < 0 && !series->is_input))
      continue;
    changed = true; /* the rest of the series is later */
    *cause = lateness_of(feed, job, row, newest);
    if (*cause->text)
      return row;
    int64_t step =
        series->is_input ? first_step_of_input(db, feed->serial, job, row) : row_step(row);
    *first_step = step < *first_step ? step : *first_step;
  }
  return NULL;
}

int64_t rows_store(Db *db, int64_t serial, const FeedJob *job, const Intake *intake) {
  for (const Row *row = ROWS(intake); row < ROWS(intake) + ROW_COUNT(intake); row++)
    if (row->kind != ROW_REPEATED)
      db_run(db, "REPLACE INTO feed_rows VALUES (?, ?, ?, ?, ?, ?, ?)", "iidBiiB", serial,
             number_of(job, row->series), row->position, place_of(row), (int64_t)has_value(row),
             BATCHES(intake)[row->batch].number, numbers_of(row));
  double last = -1;
  for (size_t i = 0; i < job->stream_count; i++) {
    double position = rows_last(db, serial, job, &job->series[i], INFINITY, NULL);
    last = position >= 0 ? fmax(last, ceil(position)) : last;
  }
  return (int64_t)last;
}

/* A row that snaps is given its step's time, which a slice that ends there would else leave out. */
static void append_row(Buffer *slice, const FeedJob *job, const Series *series, double position,
                       const void *numbers) {
  size_t at = slice->size;
  buffer_append(slice, numbers, series->width * sizeof(double));
  if (series->snap && position >= 0 && !slice->failed) {
    double time = window_time(&job->window, (size_t)round(position));
    memcpy(slice->data + at, &time, sizeof time);
  }
}

/* Lets the reader check a series that has no rows. This one has `value`, and 1 in any other column.
 */
static void append_filler(Buffer *slice, const FeedJob *job, const Series *series, uint64_t step,
                          double value) {
  buffer_append(slice, &(double){window_time(&job->window, step)}, sizeof(double));
  for (size_t j = 0; j + 1 < series->width; j++)
    buffer_append(slice, j < series->value_count ? &value : &(double){j < series->column_count},
                  sizeof(double));
}

static size_t begin_series(Buffer *slice) {
  buffer_append(slice, &(uint64_t){0}, sizeof(uint64_t));
  return slice->size;
}

static void end_series(Buffer *slice, const Series *series, size_t begun) {
  uint64_t count = (slice->size - begun) / sizeof(double) / series->width;
  if (!slice->failed)
    memcpy(slice->data + begun - sizeof count, &count, sizeof count);
}

/* Appends the rows from `first` to `last`, and for an input up to the first value past that.
 * Returns whether any has a value. */
static bool append_stored(Db *db, int64_t serial, const FeedJob *job, const Series *series,
                          double first, double last, Buffer *slice) {
  sqlite3_stmt *rows =
      db_query(db,
               "SELECT numbers, position, has_value FROM feed_rows"
               " WHERE feed = ? AND series = ? AND position >= ? ORDER BY position",
               "iid", serial, number_of(job, series), first);
  bool any = false;
  for (bool done = false; !done && db_row(db, rows);) {
    const void *numbers = stored_numbers(db, rows, series);
    double position = sqlite3_column_double(rows, 1);
    bool valued = sqlite3_column_int(rows, 2);
    done = !numbers || (position > last && (valued || !series->is_input));
    if (numbers && (position <= last || (series->is_input && valued))) {
      append_row(slice, job, series, position, numbers);
      any |= valued;
    }
  }
  sqlite3_reset(rows);
  return any;
}

const Series *slice_of_store(Db *db, int64_t serial, const FeedJob *job, int64_t from,
                             SliceHead head, Buffer *slice) {
  buffer_append(slice, &head, sizeof head);
  for (const Series *series = job->series; series < job->series + job->series_count; series++) {
    double first = nextafter((double)from, INFINITY), last = (double)head.last_step;
    if (series->is_input) {
      double reach = (double)from - (series->delayed ? (double)job->horizon : 0);
      first = rows_last(db, serial, job, series, reach, NULL);
      last += (double)job->window.forecast_steps;
    } else if (series->snap) {
      first = (double)from + 0.5;
      last = nextafter(last + 0.5, 0);
    }
    size_t begun = begin_series(slice);
    if (!append_stored(db, serial, job, series, from < 0 || isnan(first) ? -INFINITY : first, last,
                       slice) &&
        series->is_input)
      return series;
    end_series(slice, series, begun);
  }
  return NULL;
}

void slice_of_rows(const FeedJob *job, const Row *rows, size_t count, Buffer *slice) {
  double first = count ? INFINITY : 0, last = 0;
  for (const Row *row = rows; row < rows + count; row++) {
    first = fmin(first, fmax(0, ceil(row->position) - 1));
    last = fmax(last, ceil(row->position));
  }
  SliceHead head = {(uint64_t)first, (uint64_t)fmax(last, first + 1), SLICE_CHECK};
  buffer_append(slice, &head, sizeof head);
  const Row *row = rows;
  for (const Series *series = job->series; series < job->series + job->series_count; series++) {
    size_t begun = begin_series(slice);
    if (series->is_input)
      append_filler(slice, job, series, head.first_step, 1);
    else if (row == rows + count || row->series != series)
      append_filler(slice, job, series, head.last_step, NAN);
    for (; row < rows + count && row->series == series; row++)
      append_row(slice, job, series, row->position, row->numbers);
    end_series(slice, series, begun);
  }
}
