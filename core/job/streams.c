/* The job's `observations`: what each stream observes, when, and its values. */
#include <math.h>

#include "base/vector.h"
#include "job/places.h"
#include "problem/window.h"

static bool read_indices(Reader *reader, const Value *json, OperatorSpec *spec) {
  Numbers numbers;
  if (!read_list(reader, json, NO_GAPS, &numbers))
    return false;
  size_t *indices = READER_NEW(reader, json, size_t, numbers.count);
  if (!indices)
    return false;
  for (size_t i = 0; i < numbers.count; i++) {
    double index = numbers.values[i];
    if (index < 0 || index > LARGEST_COUNT || index != floor(index))
      return fault_entry(reader, json, &numbers, i, "expected the number of a point, from 0");
    indices[i] = (size_t)index;
  }
  context_free(reader->context, numbers.values);
  spec->indices = indices;
  spec->index_count = numbers.count;
  return true;
}

static bool has_line(const Model *model) {
  for (size_t i = 0; i < model->variable_count; i++)
    if (model->variables[i].grid.dimensions == 1)
      return true;
  return false;
}

static bool read_positions(Reader *reader, const Value *json, const Model *model,
                           OperatorSpec *spec) {
  Shape written = apparent_shape(json);
  size_t given = written.dimensions > 1 ? written.extent[1]
                 : has_line(model)      ? 1
                                        : written.extent[0];
  size_t dimensions = given > 1 && given <= MOST_AXES       ? given
                      : written.dimensions > 1 && given > 1 ? 2
                                                            : 1;
  Numbers numbers;
  if (!read_rows(reader, json, dimensions, NO_GAPS, &numbers))
    return false;
  spec->positions = numbers.values;
  spec->position_count = numbers.shape.extent[0];
  spec->position_dimensions = dimensions;
  return true;
}

static bool read_operator(Reader *reader, StreamSource *source, const Model *model,
                          Operator *observed) {
  const Value *json = source->json, *what, *points, *matrix = member(json, "matrix");
  OperatorSpec *spec = &source->spec;
  bool good = one_of(reader, json, WORDS("of", "matrix"), &what);
  good &= !operator_follows_rows(json) || begin_row_operator(reader, source);
  good &= one_of(reader, json, WORDS("indices", "positions"), &points);
  if (matrix) {
    Numbers rows = {0};
    good &= read_rows(reader, matrix, model->size, NO_GAPS, &rows);
    spec->matrix = rows.values;
    spec->matrix_rows = rows.shape.extent[0];
  } else {
    good &= read_texts(reader, what, &spec->expressions, &spec->expression_count);
    spec->listed = is_list(what);
  }
  if (points)
    good &= points == member(json, "indices") ? read_indices(reader, points, spec)
                                              : read_positions(reader, points, model, spec);
  good &= read_covariates(reader, json, 0, 0, NULL, &spec->covariates, &spec->covariate_count);
  if (good)
    operator_build(reader->context, model, spec, observed);
  return good && accept_status(reader, json);
}

static void read_treatment(Reader *reader, const Value *json, Stream *stream) {
  int transform = -1;
  read_text(reader, member(json, "name"), &stream->name);
  read_choice(reader, member(json, "transform"), &transform);
  stream->logarithmic = transform == 0;
  read_flag(reader, member(json, "optional"), &stream->optional);
  read_flag(reader, member(json, "passive"), &stream->passive);
  read_flag(reader, member(json, "snap"), &stream->snap);
  read_flag(reader, member(json, "before_events"), &stream->before_events);
  read_flag(reader, member(json, "estimate"), &stream->estimate);
  read_number(reader, member(json, "huber"), &stream->huber);
  read_number(reader, member(json, "reject_beyond"), &stream->reject_beyond);
  read_number(reader, member(json, "period"), &stream->period);
  if (stream->snap && !member(json, "time") && !runs_across(json))
    refuse_keys(reader, json, WORDS("snap"), "it needs \"time\"");
}

static bool read_from_file(Reader *reader, StreamSource *source, Job *job, Stream *stream) {
  size_t width = stream->observed.function->outputs;
  const Value *values = member(source->json, "values");
  const Value *stds =
      error_is_spread(source->error) && names_columns(source->error) && !stream->std.function
          ? source->error
          : NULL;
  if (values && !names_columns(values))
    return fault_type(reader, values, "column names, since there is a \"file\"");
  bool has_values = values || runs_across(source->json);
  if (!has_values && !names_columns(member(source->json, "time")) &&
      !at_names_columns(source->json))
    return fault(reader, member(source->json, "file"),
                 "\"file\" would be ignored: neither \"time\" nor \"values\" names a column");
  Table table = {0};
  if (!reader->host->read_columns(reader, source->json, stds, width, job, &table))
    return false;
  stream->rows = table.rows;
  stream->times = table.times;
  stream->values = has_values ? table.values : NULL;
  stream->censoring = table.censoring;
  stream->from_file = true;
  stream->optional |= stream->is_part = table.is_part;
  source->column_spread = stds ? table.stds : NULL;
  source->spread_columns = table.std_columns;
  source->column_places = table.places;
  return table.rows || stream->optional ||
         fault(reader, member(source->json, "file"), "the file has no rows to use");
}

static bool read_values(Reader *reader, StreamSource *source, Job *job, Stream *stream) {
  const Value *json = source->json, *values = member(json, "values");
  if (!values && !runs_across(json) && !member(reader->root, "twin"))
    return fault_below(reader, json, "/values", "\"values\" is required, unless the job is a twin");
  if (member(json, "file"))
    return !job->window_unknown && read_from_file(reader, source, job, stream);
  refuse_file_keys(reader, json);
  if (!values)
    return true;
  if (is_text(values) && !is_censored(values))
    return fault(reader, values, "a column name needs \"file\"");
  Numbers rows;
  if (!read_rows(reader, values, stream->observed.function->outputs, WITH_BOUNDS, &rows))
    return false;
  stream->rows = rows.shape.extent[0];
  stream->values = rows.values;
  stream->censoring = rows.censoring;
  return true;
}

static bool read_step_times(Reader *reader, const Value *json, const Window *window,
                            Numbers *times) {
  if (!read_list(reader, json, NO_GAPS, times))
    return false;
  for (size_t i = 0; i < times->count; i++) {
    double step = times->values[i];
    if (step < 0 || step > LARGEST_COUNT || step != floor(step))
      return fault_entry(reader, json, times, i, "expected the number of a step, from 0");
    times->values[i] = counted_time(window, (size_t)step);
  }
  return true;
}

static bool read_stride(Reader *reader, const Value *json, const Job *job, Stream *stream) {
  const Window *window = &job->problem.window;
  size_t first = 0, every = rows_are_simultaneous(json, job) ? 0 : 1;
  bool good = read_count(reader, member(json, "first"), &first);
  if (!read_count(reader, member(json, "every"), &every) || !good)
    return false;
  size_t last =
      window->times ? (size_t)(window->times[window->steps] - window->start) : window->steps;
  if (first > last && !job->window_open && !window->times)
    return fault(reader, member(json, "first"), "the window ends at step %zu", last);
  if (!stream->values && (at_list_length(json) || !every) && !at_names_columns(json))
    stream->rows = size_max(at_list_length(json), 1);
  else if (!stream->values && !at_names_columns(json))
    stream->rows = job->window_open || first > last ? 0 : (last - first) / size_max(every, 1) + 1;
  double *times = READER_NEW(reader, json, double, stream->rows);
  for (size_t i = 0; times && i < stream->rows; i++)
    times[i] = counted_time(window, size_add(first, size_mul(i, every)));
  stream->times = times;
  return times != NULL;
}

static bool read_schedule(Reader *reader, const Value *json, const Job *job, Stream *stream) {
  const Window *window = &job->problem.window;
  const Value *listed;
  if (!one_of(reader, json, WORDS("time", "steps"), &listed))
    return false;
  if (runs_across(json))
    return true;
  if (!listed)
    return read_stride(reader, json, job, stream);
  refuse_keys(reader, json, WORDS("first", "every"), "the rows have their own times");
  if (stream->times)
    return true;
  Numbers times;
  if (listed == member(json, "time") ? !read_times(reader, listed, job, &times)
                                     : !read_step_times(reader, listed, window, &times))
    return false;
  if (stream->values && times.count != stream->rows)
    return fault(reader, listed, "there are %zu times for %zu row%s of values", times.count,
                 stream->rows, stream->rows == 1 ? "" : "s");
  stream->rows = times.count;
  stream->times = times.values;
  return true;
}

/* A row that lacks some of its values may lack their covariates too. */
static bool check_covariates(Reader *reader, const StreamSource *source, const Job *job,
                             const Stream *stream) {
  const Window *window = &job->problem.window;
  size_t width = stream->observed.function->outputs;
  const Input *covariate = source->spec.covariates;
  for (size_t k = 0; k < source->spec.covariate_count; k++, covariate++)
    for (size_t row = 0; row < stream->rows; row++) {
      if (!isnan(covariate->values[row]) || !stream_has_value(stream, row) ||
          (stream->values && !vector_finite(width, stream->values + row * width)))
        continue;
      double position = timeline_position(window, stream->times[row]);
      if (position >= 0 && position <= (double)window->steps)
        return fault(reader, member(member(source->json, "covariates"), covariate->name),
                     "this is missing at time %s (row %zu), where the stream has a value",
                     time_text(&job->calendar, stream->times[row]).text, row);
    }
  return true;
}

/* The rows were read with what the expressions give, and these are compiled again with the values.
 */
static bool bind_covariates(Reader *reader, StreamSource *source, Job *job, Stream *stream) {
  OperatorSpec *spec = &source->spec;
  if (!read_covariates(reader, source->json, stream->observed.function->outputs, stream->rows, job,
                       &spec->covariates, &spec->covariate_count) ||
      (member(source->json, "covariates") && !check_covariates(reader, source, job, stream)))
    return false;
  Audience audience = context_mute(reader->context);
  if (!member(source->json, "aggregate"))
    operator_build(reader->context, job->model, spec, &stream->observed);
  bool good = accept_status(reader, source->json) && compile_arguments(reader, source, job, stream);
  context_unmute(reader->context, audience);
  return good;
}

static bool lists_no_rows(const Value *json) {
  const Value *const lists[] = {member(json, "values"), member(json, "time"),
                                member(json, "steps")};
  size_t given = 0, empty = 0;
  for (size_t i = 0; i < COUNT_OF(lists); i++) {
    given += lists[i] != NULL;
    empty += lists[i] && is_list(lists[i]) && !list_length(lists[i]);
  }
  return empty && empty == given;
}

static bool read_stream(Reader *reader, const Value *json, Job *job, Stream *stream) {
  if (!check_keys(reader, json))
    return false;
  read_treatment(reader, json, stream);
  StreamSource source = {.json = json};
  bool has_error = read_distribution(reader, &source, stream);
  if (!job->model || !read_operator(reader, &source, job->model, &stream->observed))
    return check_spread_alone(reader, json, VECTOR_NO_ZERO);
  int aggregate = -1;
  if (!read_choice(reader, member(json, "aggregate"), &aggregate) ||
      (aggregate >= 0 && !observe_totals(reader, &source, job, stream)))
    return false;
  if (stream->optional && lists_no_rows(json))
    return has_error;
  if (has_error && !job->window_unknown && !compile_arguments(reader, &source, job, stream))
    return false;
  bool has_rows = read_values(reader, &source, job, stream) && !job->window_unknown &&
                  read_schedule(reader, json, job, stream);
  if (!has_rows)
    stream->rows = 0;
  else if (!stream->rows)
    return has_error;
  if (has_rows && !operator_follows_rows(json))
    leave_out_masked(reader, json, stream);
  if (has_rows && has_error && (source.spec.covariate_count || operator_follows_rows(json)))
    has_rows = read_row_operator(reader, &source, stream) &&
               bind_covariates(reader, &source, job, stream) &&
               check_left_out(reader, json, stream);
  return has_error && read_stream_error(reader, &source, job, stream) && has_rows;
}

bool read_streams(Reader *reader, const Value *json, Job *job) {
  size_t count = json ? item_count(json) : 0;
  if (!count)
    return true;
  if (count > MOST_NAMES)
    return fault(reader, json, "expected up to %d streams", MOST_NAMES);
  Stream *next = job->problem.streams = READER_NEW(reader, json, Stream, count);
  if (!next)
    return false;
  job->problem.stream_count = count;
  bool good = true;
  EACH_ITEM (item, json) {
    good &= read_stream(reader, item, job, next);
    if (good && member(item, "aggregate"))
      good = time_totals(reader, item, job, next);
    next++;
  }
  return good;
}
