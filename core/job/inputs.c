/* Known series that drive a model. */
#include <math.h>
#include <stdlib.h>

#include "base/vector.h"
#include "job/parts.h"

typedef struct {
  size_t count;
  double *times, *values;
} Series;

static bool read_series(Reader *reader, const Value *json, Job *job, const Variable *field,
                        Series *series) {
  size_t width = field ? field->size : 1;
  const Value *values = member(json, "values"), *time = member(json, "time");
  if (!runs_across(json) && !required(reader, json, "values"))
    return false;
  if (member(json, "file")) {
    Table table;
    if (width == 1 && item_count(values) > 1)
      return fault(reader, values, "an input has one column");
    if (field ? !reader->host->read_field_rows(reader, json, field, job, &table)
              : !reader->host->read_columns(reader, json, NULL, 1, job, &table))
      return false;
    *series = (Series){table.rows, table.times, table.values};
  } else {
    Numbers numbers;
    refuse_file_keys(reader, json);
    if (!read_rows(reader, values, width, WITH_GAPS, &numbers))
      return false;
    *series = (Series){.count = numbers.count / width, .values = numbers.values};
  }
  if (!time || series->times)
    return true;
  Numbers times;
  if (!read_times(reader, time, job, &times))
    return false;
  series->times = times.values;
  return times.count == series->count ||
         fault(reader, time, "there are %zu times for %zu values", times.count, series->count);
}

static double *times_of_steps(Reader *reader, const Value *json, const Window *window,
                              size_t count) {
  double needed = window->times ? ceil((window->times[window->steps] - window->start) / window->dt)
                                : (double)window->steps;
  if ((double)count < needed) {
    fault(reader, member(json, "values"),
          "without \"time\" an input needs one value a step: %.0f, not %zu", needed, count);
    return NULL;
  }
  double *times = READER_NEW(reader, json, double, count);
  for (size_t k = 0; times && k < count; k++)
    times[k] = counted_time(window, k);
  return times;
}

/* A field's rows go through what follows as their numbers. One that is all missing is a gap. */
static bool number_rows(Reader *reader, const Value *json, const Variable *field, Series *series) {
  double *row = series->values;
  series->values = READER_NEW(reader, json, double, series->count);
  size_t needed = grid_unmasked_count(&field->grid);
  for (size_t k = 0; series->values && k < series->count; k++, row += field->size) {
    size_t missing = 0;
    for (size_t i = 0; i < field->size; i++) {
      row[i] = grid_masks(&field->grid, i) ? 0 : row[i];
      missing += isnan(row[i]);
    }
    if (missing && missing < needed)
      return fault(reader, member(json, "values"),
                   "row %zu lacks %zu of its %zu points; a field is whole, or missing as a whole",
                   k, missing, needed);
    series->values[k] = missing ? NAN : (double)k;
  }
  return series->values;
}

/* The rows that are left, in order of time. */
static const double *order_rows(Reader *reader, const Value *json, size_t size, double *rows,
                                Series *series) {
  size_t kept = 0;
  while (kept < series->count && series->values[kept] == (double)kept)
    kept++;
  if (kept == series->count)
    return rows;
  double *ordered = READER_NEW(reader, json, double, size_mul(series->count, size));
  for (size_t k = 0; ordered && k < series->count; k++) {
    vector_copy(size, rows + (size_t)series->values[k] * size, ordered + k * size);
    series->values[k] = (double)k;
  }
  context_free(reader->context, rows);
  return ordered;
}

/* Returns how many of the dropped rows lay in the window or the forecast. */
static size_t drop_missing(const Window *window, Series *series, double *first_gap) {
  double end = window_time(window, window->steps + window->forecast_steps);
  size_t kept = 0, gaps = 0;
  *first_gap = INFINITY;
  for (size_t i = 0; i < series->count; i++) {
    double time = series->times[i];
    if (!isnan(series->values[i]) && !isnan(time)) {
      series->times[kept] = time;
      series->values[kept++] = series->values[i];
    } else if (time >= window->start && time <= end) {
      *first_gap = fmin(*first_gap, time);
      gaps++;
    }
  }
  series->count = kept;
  return gaps;
}

typedef struct {
  double time, value;
  size_t row;
} Knot;

static int by_time(const void *a, const void *b) {
  const Knot *first = a, *second = b;
  if (first->time != second->time)
    return first->time > second->time ? 1 : -1;
  return (first->row > second->row) - (first->row < second->row);
}

static bool sort_series(Reader *reader, const Value *json, Series *series) {
  size_t ordered = 1;
  while (ordered < series->count && series->times[ordered - 1] <= series->times[ordered])
    ordered++;
  if (ordered == series->count)
    return true;
  Knot *knots = READER_NEW(reader, json, Knot, series->count);
  if (!knots)
    return false;
  for (size_t i = 0; i < series->count; i++)
    knots[i] = (Knot){series->times[i], series->values[i], i};
  qsort(knots, series->count, sizeof *knots, by_time);
  for (size_t i = 0; i < series->count; i++) {
    series->times[i] = knots[i].time;
    series->values[i] = knots[i].value;
  }
  context_free(reader->context, knots);
  return true;
}

/* Of several rows at one time, the first is the limit from the left and the last holds from there.
 */
static void merge_repeats(Series *series) {
  double *times = series->times, *values = series->values;
  size_t kept = 1;
  for (size_t i = 1; i < series->count; i++) {
    if (kept > 1 && times[kept - 2] == times[i])
      kept--;
    if (times[kept - 1] == times[i] && values[kept - 1] == values[i])
      continue;
    times[kept] = times[i];
    values[kept++] = values[i];
  }
  series->count = kept;
}

/* The last time at which a run of `steps` steps reads the input. */
static double last_needed(const Input *input, const Window *window, size_t steps) {
  return window_time(window, input->linear || !steps ? steps : steps - 1) - input->tolerance;
}

static void warn_of_coverage(Job *job, const Input *input) {
  const Window *window = &job->problem.window;
  double first = input->times[0], last = input->times[input->count - 1];
  if (first > window->start + input->tolerance)
    context_warn(&job->context,
                 "the input \"%s\" starts at %s, after the window does; its first value is used "
                 "until then",
                 input->name, time_text(&job->calendar, first).text);
  if (last < last_needed(input, window, window->steps + window->forecast_steps))
    context_warn(&job->context,
                 "the input \"%s\" ends at %s, before the %s does; its last value is repeated",
                 input->name, time_text(&job->calendar, last).text,
                 last < last_needed(input, window, window->steps) ? "window" : "forecast");
}

static bool read_input(Reader *reader, const Value *json, Job *job, Input *input) {
  const Window *window = &job->problem.window;
  if (!check_keys(reader, json))
    return false;
  int interpolation = 0;
  read_choice(reader, member(json, "interpolation"), &interpolation);
  Series series = {0};
  Variable grid = variable_scalar(keep_text(reader, json, json->key));
  if (!read_grid(reader, json, &grid))
    return false;
  const Variable *field =
      is_field(json) ? context_copy(reader->context, &grid, 1, sizeof grid) : NULL;
  input->field = field;
  if (!accept_status(reader, json) || job->window_unknown ||
      !read_series(reader, json, job, field, &series))
    return false;
  double *rows = series.values;
  if (field && !number_rows(reader, json, field, &series))
    return false;
  if (!series.times)
    series.times = times_of_steps(reader, json, window, series.count);
  if (!series.times)
    return false;
  double first_gap;
  size_t gaps = drop_missing(window, &series, &first_gap);
  if (!series.count)
    return fault(reader, member(json, runs_across(json) ? "across" : "values"),
                 "the input has no values");
  if (!sort_series(reader, json, &series))
    return false;
  merge_repeats(&series);
  *input = (Input){.name = grid.name,
                   .count = series.count,
                   .times = series.times,
                   .values = series.values,
                   .linear = interpolation == 1,
                   .tolerance = window_tolerance(window),
                   .field = field,
                   .rows = field ? order_rows(reader, json, field->size, rows, &series) : NULL};
  if (!input->name || (field && !input->rows))
    return false;
  if (gaps)
    context_warn(&job->context, "the input \"%s\" lacks %zu value%s, the first at %s; %s",
                 input->name, gaps, gaps == 1 ? "" : "s", time_text(&job->calendar, first_gap).text,
                 input->linear ? "gaps are interpolated" : "the value before a gap is held");
  warn_of_coverage(job, input);
  return true;
}

bool read_inputs(Reader *reader, const Value *json, Job *job) {
  if (!check_names(reader, json, &job->spec.input_count))
    return false;
  Input *next = READER_NEW(reader, json, Input, job->spec.input_count);
  job->spec.inputs = next;
  for (const Value *item = json && next ? json->child : NULL; item; item = item->next, next++) {
    /* One at fault keeps its name, so that the equations can still be checked. */
    static const double zero = 0;
    if (!read_input(reader, item, job, next))
      *next = (Input){.name = keep_text(reader, item, item->key),
                      .count = 1,
                      .times = &job->spec.window.start,
                      .values = &zero,
                      .field = next->field};
  }
  return !reader->too_large;
}
