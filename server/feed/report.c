/* What a feed keeps of an update's result: its last row, and how well the innovations fitted. */
#include <stdlib.h>

#include "feed/inside.h"

/* A larger state is left to the update's own result. */
enum { MOST_SHOWN_STATES = 1000 };
/* What a rejected value counts at most: one alone raises no alarm, and several do. */
static const double REJECTED_SQUARES = 16;

static void append_last_row(Buffer *json, Result *result, const char *key) {
  Path path = report_path("analysis/%s", key);
  size_t rows, columns;
  double row[MOST_SHOWN_STATES];
  if (!result_shape(result, path.text, &rows, &columns) || !rows || columns > MOST_SHOWN_STATES ||
      !result_read(result, path.text, (rows - 1) * columns, columns, row))
    return;
  buffer_format(json, ",\"%s\":[", key);
  for (size_t j = 0; j < columns; j++) {
    buffer_text(json, j ? "," : "");
    buffer_number(json, row[j]);
  }
  buffer_text(json, "]");
}

static double last_of(Result *result, const char *path, size_t *count) {
  size_t columns;
  double last = NAN;
  *count = 0;
  if (result_shape(result, path, count, &columns) && *count)
    result_read(result, path, *count - 1, 1, &last);
  return last;
}

static void describe_estimate(Buffer *json, Result *result) {
  size_t rows;
  double time = last_of(result, "analysis/time", &rows);
  const ResultFrame *frame = result_frame(result);
  char date[DATE_TEXT_SIZE];
  double instant = frame->epoch + time * frame->unit_seconds;
  buffer_text(json, "{\"time\":");
  buffer_number(json, time);
  if (frame->dated && date_format(instant, date_precision(instant), date))
    buffer_format(json, ",\"date\":\"%s\"", date);
  append_last_row(json, result, "mean");
  append_last_row(json, result, "std");
  static const char *const keys[] = {"variables", "parameters", "converged"};
  for (size_t i = 0; i < COUNT_OF(keys); i++)
    if (json_at(result_values(result), keys[i])) {
      buffer_format(json, ",\"%s\":", keys[i]);
      buffer_json(json, json_at(result_values(result), keys[i]));
    }
  buffer_text(json, "}");
}

static Misfit misfit_of_rejected(Result *result, size_t stream) {
  Path path = report_path("diagnostics/streams/%zu/rejected/deviations", stream);
  size_t count = 0, columns;
  Misfit misfit = {0};
  result_shape(result, path.text, &count, &columns);
  double deviations;
  for (size_t i = 0; i < count && result_read(result, path.text, i, 1, &deviations); i++) {
    misfit.squares += fmin(deviations * deviations, REJECTED_SQUARES);
    misfit.count++;
  }
  return misfit;
}

/* The product of a stream's departures before and after the analysis estimates its error variance
 * (Desroziers). This is that over the stated one. */
static double excess_of(Result *result, const cJSON *stream, size_t number) {
  size_t count;
  double std = last_of(result, report_path("observations/%zu/std", number).text, &count);
  return json_number(json_at(stream, "minus_background"), "rms") *
         json_number(json_at(stream, "minus_analysis"), "rms") / (std * std);
}

/* The values of one row share the forecast's error, so a row counts as one, and a stream with many
 * rows at a time is left to the pooled test. So is one for which the method gives no ratio. */
static Misfit stream_misfit_after(Misfit before, const Series *series, const cJSON *stream,
                                  Misfit rejected, double width) {
  double count = json_number(stream, "count"), rows = (count + rejected.count) / width;
  if (series->varies_by_row || json_at(stream, "passive") ||
      (count > 0 && !json_at(stream, "innovation_ratio")))
    return (Misfit){0};
  double squares = count > 0 ? count * json_number(stream, "innovation_ratio") : 0;
  return misfit_after(before, (Misfit){(squares + rejected.squares) / width, rows}, rows);
}

static bool add_name(cJSON *names, const cJSON *stream) {
  const cJSON *name = json_at(stream, "name");
  return cJSON_AddItemToArray(names, name ? cJSON_Duplicate(name, false) : cJSON_CreateNull());
}

bool update_report_open(UpdateReport *report, const FeedJob *job) {
  /* The pooled test is that of a lone stream. */
  size_t count = FIRST_STREAM_TEST + (job->stream_count > 1 ? job->stream_count : 0);
  update_report_close(report);
  *report = (UpdateReport){.test_count = count,
                           .misfits = calloc(count, sizeof(Misfit)),
                           .raised = calloc(count, sizeof(bool)),
                           .alarms = calloc(count, sizeof(bool)),
                           .names = cJSON_CreateArray()};
  return report->misfits && report->raised && report->alarms && report->names;
}

void update_report_close(UpdateReport *report) {
  buffer_free(&report->estimate);
  buffer_free(&report->warnings);
  free(report->misfits);
  free(report->raised);
  free(report->alarms);
  cJSON_Delete(report->names);
  *report = (UpdateReport){0};
}

bool report_update(Result *result, const FeedJob *job, UpdateReport *report) {
  describe_estimate(&report->estimate, result);
  const cJSON *warnings = json_at(result_values(result), "warnings");
  if (warnings)
    buffer_json(&report->warnings, warnings);
  const cJSON *diagnostics = json_at(result_values(result), "diagnostics"), *stream = NULL;
  const cJSON *worst = NULL;
  Misfit now = {0};
  double rows = 0, largest = 0;
  bool has_ratio = json_at(diagnostics, "cost_ratio") != NULL;
  if (has_ratio) {
    now.count = json_number(diagnostics, "observations");
    now.squares = now.count * json_number(diagnostics, "cost_ratio");
  }
  size_t number = 0;
  cJSON_ArrayForEach (stream, json_at(diagnostics, "streams")) {
    Misfit rejected = misfit_of_rejected(result, number);
    double excess = rejected.count > 0 ? INFINITY : excess_of(result, stream, number), width = 0;
    const cJSON *quantity = NULL;
    cJSON_ArrayForEach (
        quantity,
        json_at(cJSON_GetArrayItem(json_at(result_values(result), "observations"), (int)number),
                "quantities"))
      width += json_number(quantity, "count");
    rows = fmax(rows, (json_number(stream, "count") + rejected.count) / fmax(width, 1));
    size_t test = FIRST_STREAM_TEST + number;
    if (test < report->test_count)
      report->misfits[test] = stream_misfit_after(report->misfits[test], &job->series[number],
                                                  stream, rejected, fmax(width, 1));
    now.squares += rejected.squares;
    now.count += rejected.count;
    /* A filter gives no ratio once it predicts every value exactly, as those of a stuck sensor. */
    const cJSON *rms = json_at(json_at(stream, "minus_background"), "rms");
    if (!has_ratio && cJSON_IsNumber(rms) && rms->valuedouble == 0)
      now.count += json_number(stream, "count");
    if (excess > largest) {
      largest = excess;
      worst = stream;
    }
    number++;
  }
  Misfit *pooled = &report->misfits[POOLED_TEST];
  *pooled = misfit_after(*pooled, now, rows);
  /* One update cannot show which of several streams has innovations that are too small. */
  if (number == 1)
    worst = json_at(diagnostics, "streams")->child;
  else if (pooled->squares <= pooled->count)
    worst = NULL;
  bool good = add_name(report->names, worst);
  cJSON_ArrayForEach (stream, json_at(diagnostics, "streams"))
    good = good && add_name(report->names, stream);
  return good && !report->estimate.failed && !report->warnings.failed;
}
