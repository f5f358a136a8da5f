/* The window, and times within it. */
#include <float.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "job/parts.h"
#include "problem/window.h"
#include "util/date_text.h"
#include "util/elapsed.h"

static bool read_date(Reader *reader, const Value *json, double *seconds) {
  return date_parse_iso(json->text, seconds) ||
         fault(reader, json,
               "\"%.60s\" is not an ISO 8601 date or time, such as 2024-03-09 or 2024-03-09T06:30Z",
               json->text);
}

static bool read_time(Reader *reader, const Value *json, const Calendar *calendar, double *time) {
  if (!is_text(json))
    return read_finite(reader, json, time);
  double seconds;
  Bytes text = {json->text, strlen(json->text)};
  if (calendar->unit_seconds > 0 && elapsed_scan(text, false, &seconds) == ELAPSED_CERTAIN) {
    *time = seconds / calendar->unit_seconds;
    return true;
  }
  if (!calendar->dated)
    return fault(reader, json,
                 "expected a number, not \"%.60s\": a date needs a window that starts at a date, "
                 "a time such as 32:30:00 needs its \"unit\", and a column name needs \"file\"",
                 json->text);
  if (!read_date(reader, json, &seconds))
    return false;
  *time = calendar_time(calendar, seconds, 0);
  return true;
}

bool read_times(Reader *reader, const Value *json, const Job *job, Numbers *times) {
  size_t count = item_count(json), at = 0;
  if (!count || packed_of(json))
    return read_list(reader, json, NO_GAPS, times);
  *times = (Numbers){{1, {count}}, count, READER_NEW(reader, json, double, count)};
  if (!times->values)
    return false;
  EACH_ITEM (item, json)
    if (!read_time(reader, item, &job->calendar, &times->values[at++]))
      return false;
  return true;
}

Path time_text(const Calendar *calendar, double time) {
  double seconds = calendar->epoch + time * calendar->unit_seconds;
  Path text;
  if (!calendar->dated || !date_format(seconds, date_precision(seconds), text.text))
    text = report_path("%.15g", time);
  return text;
}

static void spell_time(const void *calendar, double time, char *text, size_t size) {
  snprintf(text, size, "%s", time_text(calendar, time).text);
}

static bool read_start(Reader *reader, const Value *json, Job *job) {
  static const double seconds[] = {1, 60, 3600, 86400};
  const Value *start = member(json, "start"), *unit = member(json, "unit");
  int choice = 0;
  bool good = is_text(start) ? read_date(reader, start, &job->calendar.epoch)
                             : read_number(reader, start, &job->problem.window.start);
  good &= read_choice(reader, unit, &choice);
  job->calendar.dated = is_text(start);
  job->calendar.unit_seconds = unit || job->calendar.dated ? seconds[choice] : 0;
  if (!job->calendar.dated)
    return good;
  if (!unit)
    good = fault_below(reader, json, "/unit",
                       "a dated window needs \"unit\": seconds, minutes, hours or days");
  job->context.spell_time = spell_time;
  job->context.calendar = &job->calendar;
  return good;
}

static bool read_end(Reader *reader, const Value *json, Job *job) {
  Window *window = &job->problem.window;
  double end = 0;
  if (!read_time(reader, json, &job->calendar, &end))
    return false;
  double steps = (end - window->start) / window->dt;
  double rounding = 2 * DBL_EPSILON * (fabs(end) + fabs(window->start));
  double tolerance = (window_tolerance(window) + rounding) / window->dt;
  if (steps < -tolerance)
    return fault(reader, json, "the window ends before it starts");
  if (steps > LARGEST_COUNT)
    return fault(reader, json, "the window would have more than %.0f steps", LARGEST_COUNT);
  if (fabs(steps - round(steps)) > tolerance)
    return fault(reader, json, "the end must be on a step; the nearest are at %s and %s",
                 time_text(&job->calendar, window_time(window, (size_t)steps)).text,
                 time_text(&job->calendar, window_time(window, (size_t)steps + 1)).text);
  window->steps = (size_t)fabs(round(steps));
  return true;
}

static bool check_span(Reader *reader, const Value *json, const Job *job) {
  static const double YEAR_10000 = 253402300800;
  const Window *window = &job->problem.window;
  const Calendar *calendar = &job->calendar;
  double end = window_time(window, window->steps + window->forecast_steps);
  bool has_dt = !window->times || window->forecast_steps;
  if (!isfinite(end) ||
      (has_dt ? window->dt : INFINITY) < 1e3 * DBL_EPSILON * fmax(fabs(window->start), fabs(end)))
    return fault(reader, json, "steps of %s cannot be told apart at times as large as %s",
                 figure(window->dt).text, figure(fmax(fabs(window->start), fabs(end))).text);
  if (calendar->dated && calendar->epoch + end * calendar->unit_seconds >= YEAR_10000)
    return fault(reader, json, "a dated window and its forecast must end before the year 10000");
  return true;
}

bool read_window(Reader *reader, const Value *json, Job *job) {
  Window *window = &job->problem.window;
  window->dt = 1;
  job->window_open = !json;
  if (!json || !check_keys(reader, json))
    return !json;
  const Value *length;
  bool good = read_start(reader, json, job);
  good &= read_number(reader, member(json, "dt"), &window->dt);
  window->start = window_time(window, job->first_step);
  good &= one_of(reader, json, WORDS("steps", "end"), &length);
  job->window_open = good && !length;
  if (!length)
    return good;
  if (length == member(json, "steps"))
    good &= read_count(reader, length, &window->steps);
  else
    good = good && read_end(reader, length, job);
  return good && check_span(reader, json, job);
}

static bool counts_steps(const Value *streams) {
  bool counts = false;
  EACH_ITEM (stream, streams)
    counts |= !member(stream, "time") && !runs_across(stream);
  return counts;
}

bool settle_window(Reader *reader, const Value *json, const Value *model, const Value *streams,
                   Job *job) {
  Context *context = reader->context, scratch = {.byte_limit = context->byte_limit};
  const char *type = text_of(member(model, "type"));
  OpenWindow open = {.start = !json && streams && !counts_steps(streams) &&
                              !member(member(reader->root, "background"), "from_job"),
                     .steps = type && strcmp(type, "ode") == 0 && !member(json, "dt") &&
                              !member(reader->root, "model_error")};
  job->spec.open_window = open.steps;
  ModelSpec spec = job->spec;
  Problem problem = job->problem;
  size_t faults = reader->fault_count;
  Mark mark = context_mark(context);
  Audience audience = context_mute(context);
  bool good = read_model(reader, model, job);
  good &= read_streams(reader, streams, job);
  context_unmute(context, audience);
  if (!good || reader->fault_count > faults)
    return false;
  if (window_close(&scratch, &job->problem, open, &problem.window)) {
    context_reject(context, scratch.place, "%s", scratch.message);
    context->status = scratch.status;
    context_close(&scratch);
    return accept_status(reader, reader->root);
  }
  /* A model that outlasts this keeps the operators that were compiled for it. */
  if (!job->compiled)
    context_release(context, mark);
  Window *window = &problem.window;
  if (window->times)
    window->times = context_copy(context, window->times, window->steps + 1, sizeof(double));
  context_close(&scratch);
  job->spec = spec;
  job->problem = problem;
  job->model = NULL;
  job->window_open = false;
  return accept_status(reader, reader->root) && check_span(reader, json ? json : reader->root, job);
}
