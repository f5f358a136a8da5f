/* Scores each forecast against the rows that come after it was made, beside persistence.
 *
 * A stored forecast is a row of each scored stream's last values, then a row for each lead, with
 * NAN for what is not known. The scores are a Score for each stream and lead. */
#include <stdlib.h>
#include <string.h>

#include "feed/inside.h"

/* Each new row reads as many forecasts as there are leads, which these keep to a few megabytes. */
enum { MOST_LEADS = 200, MOST_FORECAST_NUMBERS = 10000, WIDEST_STREAM = 1000 };

typedef struct {
  double count, errors, squares, persistence_squares;
} Score;

static size_t width_of(const Series *stream) {
  return stream->varies_by_row || stream->value_count > WIDEST_STREAM ? 0 : stream->value_count;
}

/* Of the streams before this one, which may be the end of them. */
static size_t width_before(const FeedJob *job, const Series *end) {
  size_t width = 0;
  for (const Series *stream = job->series; stream < end; stream++)
    width += width_of(stream);
  return width;
}

typedef struct {
  size_t width, leads;
} Layout;

static Layout layout_of(const FeedJob *job) {
  size_t width = width_before(job, job->series + job->stream_count);
  size_t most = width ? size_min(MOST_LEADS, MOST_FORECAST_NUMBERS / width) : 0;
  return (Layout){width, size_min(job->window.forecast_steps, most)};
}

static double *append_unknowns(Buffer *forecast, size_t count) {
  double *numbers = (void *)buffer_reserve(forecast, count * sizeof(double));
  for (size_t i = 0; numbers && i < count; i++)
    numbers[i] = NAN;
  forecast->size += numbers ? count * sizeof(double) : 0;
  return numbers;
}

void forecast_begin(Db *db, int64_t serial, const FeedJob *job, int64_t step, Buffer *forecast) {
  for (size_t i = 0; layout_of(job).leads && i < job->stream_count; i++) {
    const Series *stream = &job->series[i];
    double *row = width_of(stream) ? calloc(stream->width, sizeof *row) : NULL;
    double *last = append_unknowns(forecast, width_of(stream));
    if (row && last && !isnan(rows_last(db, serial, job, stream, (double)step, row)))
      memcpy(last, row + 1, width_of(stream) * sizeof *row);
    free(row);
  }
}

void forecast_complete(const FeedJob *job, Result *result, Buffer *forecast) {
  Layout layout = layout_of(job);
  double *next = layout.leads ? append_unknowns(forecast, layout.leads * layout.width) : NULL;
  for (size_t i = 0; next && i < job->stream_count; next += width_of(&job->series[i++])) {
    Path path = report_path("forecast/observations/%zu/mean", i);
    size_t rows, width;
    if (!result_shape(result, path.text, &rows, &width) || width != width_of(&job->series[i]))
      continue;
    for (size_t k = 0; k < size_min(rows, layout.leads); k++)
      forecast->failed |=
          !result_read(result, path.text, k * width, width, next + k * layout.width);
  }
}

void forecast_store(Db *db, int64_t serial, const FeedJob *job, int64_t step,
                    const Buffer *forecast) {
  if (!forecast->size || forecast->failed)
    return;
  db_run(db, "REPLACE INTO feed_forecasts VALUES (?, ?, ?)", "iiB", serial, step,
         (Bytes){forecast->data, forecast->size});
  /* Twice their reach, for a stream that comes later than the others. */
  db_run(db, "DELETE FROM feed_forecasts WHERE feed = ? AND step < ?", "ii", serial,
         step - 2 * (int64_t)layout_of(job).leads);
}

/* NULL if memory ran out. */
static Score *load_scores(Db *db, int64_t serial, size_t count) {
  Score *scores = calloc(count + 1, sizeof *scores);
  sqlite3_stmt *row = db_query(db, "SELECT scores FROM feed_scores WHERE feed = ?", "i", serial);
  if (scores && db_row(db, row) && (size_t)sqlite3_column_bytes(row, 0) == count * sizeof *scores)
    memcpy(scores, sqlite3_column_blob(row, 0), count * sizeof *scores);
  sqlite3_reset(row);
  db_check(db, scores ? SQLITE_OK : SQLITE_NOMEM);
  return scores;
}

static double number_at(const char *numbers, size_t index) {
  double number;
  memcpy(&number, numbers + index * sizeof number, sizeof number);
  return number;
}

static double difference(const Series *stream, double a, double b) {
  return stream->period > 0 ? remainder(a - b, stream->period) : a - b;
}

/* `ahead` is in steps. Between two, the forecast lies on the line through the nearest two leads. */
static void score_row(const Row *row, const char *forecast, Layout layout, double ahead,
                      Score *scores) {
  const Series *stream = row->series;
  size_t lead = (size_t)ceil(ahead), other = lead > 1 ? lead - 1 : size_min(2, layout.leads);
  for (size_t j = 0; j < width_of(stream); j++) {
    double value = row->numbers[1 + j], predicted = number_at(forecast, lead * layout.width + j);
    if (ahead != (double)lead && other != lead)
      predicted += difference(stream, number_at(forecast, other * layout.width + j), predicted) *
                   (ahead - (double)lead) / ((double)other - (double)lead);
    double error = difference(stream, value, predicted);
    double change = difference(stream, value, number_at(forecast, j));
    bool censored = row->numbers[1 + stream->column_count + j] != 0;
    if (censored || !isfinite(error * error + change * change))
      continue;
    Score *score = &scores[lead - 1];
    *score = (Score){score->count + 1, score->errors + error, score->squares + error * error,
                     score->persistence_squares + change * change};
  }
}

/* The first row that is not before this stream's rows past a position. */
static const Row *first_past(const Intake *intake, const Series *stream, double position) {
  const Row *low = ROWS(intake), *high = low + ROW_COUNT(intake);
  while (low < high) {
    const Row *middle = low + (high - low) / 2;
    if (middle->series < stream || (middle->series == stream && middle->position <= position))
      low = middle + 1;
    else
      high = middle;
  }
  return low;
}

static void score_forecast(const FeedJob *job, const Intake *intake, double origin,
                           const char *forecast, Score *scores) {
  Layout layout = layout_of(job);
  const Row *end = ROWS(intake) + ROW_COUNT(intake);
  for (const Series *stream = job->series; stream < job->series + job->stream_count; stream++) {
    for (const Row *row = first_past(intake, stream, origin); row < end && row->series == stream;
         row++) {
      double ahead = (stream->snap ? round(row->position) : row->position) - origin;
      if (ahead > (double)layout.leads)
        break;
      if (ahead > 0 && row->kind == ROW_NEW)
        score_row(row, forecast, layout, ahead, scores);
    }
    forecast += width_of(stream) * sizeof(double);
    scores += layout.leads;
  }
}

void scores_add(Db *db, int64_t serial, const FeedJob *job, const Intake *intake) {
  Layout layout = layout_of(job);
  double first = INFINITY;
  for (const Row *row = ROWS(intake); row < ROWS(intake) + ROW_COUNT(intake); row++)
    if (row->kind == ROW_NEW && !row->series->is_input)
      first = fmin(first, row->position);
  size_t count = job->stream_count * layout.leads;
  Score *scores = count && isfinite(first) ? load_scores(db, serial, count) : NULL;
  if (!scores)
    return;
  sqlite3_stmt *rows =
      db_query(db, "SELECT numbers, step FROM feed_forecasts WHERE feed = ? AND step >= ?", "id",
               serial, floor(first) - (double)layout.leads);
  while (db_row(db, rows)) {
    const char *forecast = sqlite3_column_blob(rows, 0);
    if ((size_t)sqlite3_column_bytes(rows, 0) == (1 + layout.leads) * layout.width * sizeof(double))
      score_forecast(job, intake, sqlite3_column_double(rows, 1), forecast, scores);
  }
  db_run(db, "REPLACE INTO feed_scores VALUES (?, ?)", "iB", serial,
         (Bytes){(const char *)scores, count * sizeof *scores});
  free(scores);
}

static void append_stream(Buffer *json, const FeedJob *job, size_t number, const Score *scores) {
  static const char *const keys[] = {"lead", "count", "bias", "rmse", "persistence_rmse"};
  const char *name = text_of(member(job->series[number].json, "name"));
  buffer_text(json, number ? ",{\"name\":" : "{\"name\":");
  buffer_json_string(json, name ? name : report_path("stream %zu", number).text);
  for (size_t key = 0; key < COUNT_OF(keys); key++) {
    buffer_format(json, ",\"%s\":[", keys[key]);
    for (size_t k = 0; k < layout_of(job).leads; k++) {
      Score s = scores[k];
      const double figures[] = {(double)(k + 1) * job->window.dt, s.count, s.errors / s.count,
                                sqrt(s.squares / s.count), sqrt(s.persistence_squares / s.count)};
      buffer_text(json, k ? "," : "");
      buffer_number(json, figures[key]);
    }
    buffer_text(json, "]");
  }
  buffer_text(json, "}");
}

bool feed_scores_json(Store *store, const FeedRow *row, const JobSettings *settings, Buffer *json) {
  JobInput input = {0};
  FeedJob job = {0};
  JobCheck check = feed_load(store, row->serial, &input)
                       ? feed_job_open(&job, input.source.text, settings)
                       : (JobCheck){JOB_TOO_LARGE, NULL};
  Db *db = store_read(store);
  size_t leads = check.verdict ? 0 : layout_of(&job).leads;
  Score *scores = check.verdict ? NULL : load_scores(db, row->serial, job.stream_count * leads);
  buffer_text(json, "{\"streams\":[");
  for (size_t i = 0; scores && i < job.stream_count; i++)
    append_stream(json, &job, i, scores + i * leads);
  buffer_text(json, "]}\n");
  bool read = store_read_end(store, db) && scores;
  free(scores);
  cJSON_Delete(check.report);
  feed_job_close(&job);
  input_free(&input);
  return read;
}
