/* A stream's errors, in any form, as standard deviations and a correlation matrix. A stream with no
 * rows is one whose values were at fault: only what does not depend on them is checked. */
#include <math.h>

#include "base/vector.h"
#include "job/parts.h"

static void extend_layout(Layout *layout, Variable *runs, const char *name, size_t size) {
  Variable last = layout->count ? runs[layout->count - 1] : (Variable){0};
  if (!layout->count || last.name != name)
    runs[layout->count++] = (Variable){.name = name, .offset = last.offset + last.size};
  runs[layout->count - 1].size += size;
}

/* A field's expression answers to its text, or else to the name of its variable. */
static void name_expressions(Context *context, const StreamSource *source, const Model *model,
                             const Site *sites, Layout *layout, Variable *runs) {
  for (size_t e = 0, at = 0; e < source->spec.expression_count && !context->status; e++) {
    OperatorSpec spec = source->spec;
    spec.expressions += e;
    spec.expression_count = 1;
    Mark mark = context_mark(context);
    Operator alone;
    /* Only a scalar can be refused here: it has no points for `indices` or `positions`. */
    size_t size = operator_build(context, model, &spec, &alone) ? 1 : alone.function->outputs;
    if (context->status == STATUS_INVALID)
      context_recover(context);
    context_release(context, mark);
    const Variable *field = sites[at].variable;
    bool by_field =
        field && !member(source->error, *spec.expressions) && member(source->error, field->name);
    extend_layout(layout, runs, by_field ? field->name : *spec.expressions, size);
    at += size;
  }
}

static void name_variables(const OperatorSpec *spec, const Model *model, Layout *layout,
                           Variable *runs) {
  const Variable *v = model->variables, *end = v + model->variable_count;
  for (; !spec->indices && v < end; v++)
    extend_layout(layout, runs, v->name,
                  spec->at.count                          ? 1
                  : spec->positions && v->grid.dimensions ? spec->position_count
                                                          : v->size);
  for (size_t j = 0; spec->indices && j < spec->index_count; j++) {
    if (spec->indices[j] < v->offset)
      v = model->variables;
    while (spec->indices[j] >= v->offset + v->size)
      v++;
    extend_layout(layout, runs, v->name, 1);
  }
}

/* Names the runs of a stream's row, for an error that is given by name. */
static bool stream_layout(Reader *reader, const StreamSource *source, const Model *model,
                          const Stream *stream, Layout *layout) {
  const OperatorSpec *spec = &source->spec;
  if (spec->matrix)
    return fault(reader, source->error, "the rows of a matrix have no names: give a list");
  size_t most = spec->expression_count + spec->index_count + model->variable_count;
  Variable *runs = READER_NEW(reader, source->error, Variable, most);
  if (!runs)
    return false;
  layout->variables = runs;
  if (spec->expressions)
    name_expressions(reader->context, source, model, stream->observed.sites, layout, runs);
  else
    name_variables(spec, model, layout, runs);
  return accept_status(reader, source->error);
}

static bool read_row_spread(Reader *reader, const StreamSource *source, const Model *model,
                            const Stream *stream, Argument *argument) {
  const Value *json = source->error;
  Layout layout = {.size = stream->observed.function->outputs};
  double *std = READER_NEW(reader, json, double, layout.size);
  if (!std)
    return false;
  Mark mark = context_mark(reader->context);
  if (is_object(json) && !stream_layout(reader, source, model, stream, &layout))
    return false;
  const double *spread = read_vector(reader, json, layout, VECTOR_SPREAD | VECTOR_NO_ZERO);
  if (!spread)
    return false;
  vector_copy(layout.size, spread, std);
  context_release(reader->context, mark);
  spread_to_std(json, layout.size, std);
  argument->table = (ValueTable){std, 0, 1};
  return true;
}

static bool is_used(const Stream *stream, size_t row, size_t column, size_t columns) {
  size_t width = stream->observed.function->outputs;
  for (size_t j = column; stream->values && j < width; j += columns)
    if (!isnan(stream->values[row * width + j]))
      return true;
  return !stream->values;
}

static bool in_window(const Window *window, double time) {
  return time > window->start - window->dt && time < window_time(window, window->steps + 1);
}

/* An error for each row, which may be anything where no value needs it. */
static bool take_spread_table(Reader *reader, const StreamSource *source, const Job *job,
                              Numbers *table, const Stream *stream, Argument *argument) {
  size_t columns = table->shape.extent[1];
  /* The view checks the other arguments, which differ in what they allow. */
  for (size_t i = 0; error_is_spread(source->error) && i < table->count; i++) {
    if (table->values[i] > 0)
      continue;
    size_t row = i / columns;
    if (!is_used(stream, row, i % columns, columns) ||
        !in_window(&job->problem.window, stream->times[row])) {
      table->values[i] = 1;
      continue;
    }
    Figure found = isnan(table->values[i]) ? (Figure){"missing"} : figure(table->values[i]);
    if (!source->column_spread && !isnan(table->values[i]))
      return fault_entry(reader, source->error, table, i, "an observation's error must be above 0");
    return fault(reader, source->error, "the error of the value at %s is %s; it must be above 0",
                 time_text(&job->calendar, stream->times[row]).text, found.text);
  }
  spread_to_std(source->error, table->count, table->values);
  argument->table = (ValueTable){table->values, columns, columns > 1};
  return true;
}

static bool read_argument(Reader *reader, const StreamSource *source, Job *job,
                          const Stream *stream, Argument *argument) {
  const Value *json = source->error;
  size_t width = stream->observed.function->outputs;
  Shape written = apparent_shape(json);
  Numbers table = {{2, {stream->rows, width}}, 0, source->column_spread};
  if (argument->function)
    return true;
  if (source->column_spread) {
    table.shape.extent[1] = source->spread_columns;
    table.count = shape_count(&table.shape);
  } else if (names_columns(json)) {
    if (stream->rows &&
        !read_further_columns(reader, source->json, json, width, stream->rows, job, &table))
      return false;
  } else if (written.dimensions < 2 && (width > 1 || written.extent[0] < 2)) {
    return read_row_spread(reader, source, job->model, stream, argument);
  } else if (stream->rows && !read_shaped(reader, json, table.shape, WITH_GAPS, &table)) {
    return false;
  }
  return stream->rows && take_spread_table(reader, source, job, &table, stream, argument);
}

static bool take_correlation(Reader *reader, const Value *json, size_t width, double *matrix,
                             Stream *stream) {
  bool diagonal = true;
  for (size_t i = 0; i < width * width && diagonal; i++)
    diagonal = matrix[i] == 0 || i % (width + 1) == 0;
  if (diagonal) {
    context_free(reader->context, matrix);
    return true;
  }
  Mark mark = context_mark(reader->context);
  const Covariance *covariance = covariance_dense(reader->context, width, matrix);
  if (!accept_status(reader, json))
    return false;
  if (!covariance->definite)
    return fault(reader, json,
                 "the errors of a stream must be positive definite, but here some combination of "
                 "its values has no error");
  context_release(reader->context, mark);
  stream->correlation = matrix;
  return true;
}

static bool correlate_sites(Reader *reader, const Value *json, Stream *stream) {
  size_t width = stream->observed.function->outputs, fields = 0;
  const Site *sites = stream->observed.sites;
  /* Two are enough to tell whether "layers" applies. */
  Variable first_fields[2];
  for (size_t j = 0; j < width && fields < COUNT_OF(first_fields); j++)
    if (sites[j].variable && (!fields || sites[j].variable->name != first_fields[0].name))
      first_fields[fields++] = *sites[j].variable;
  Correlation correlation;
  const Value *length = member(json, "length");
  if (length && !is_number(length))
    return fault_type(reader, length, "one length for the errors of a stream");
  if (!read_correlation(reader, json, (Layout){first_fields, fields}, &correlation))
    return false;
  double *matrix = READER_NEW(reader, json, double, size_mul(width, width));
  if (!matrix)
    return false;
  for (size_t i = 0; i < width; i++) {
    matrix[i * width + i] = 1;
    for (size_t j = 0; j < i; j++)
      matrix[i * width + j] = matrix[j * width + i] =
          correlation_between(&correlation, &sites[i], &sites[j]);
  }
  return take_correlation(reader, json, width, matrix, stream);
}

static double *sample_covariance(Reader *reader, const Value *json, size_t width) {
  Numbers members;
  if (!read_members(reader, json, (Layout){.size = width}, &members))
    return NULL;
  size_t count = members.shape.extent[0];
  double *mean = READER_NEW(reader, json, double, width);
  double *matrix = READER_NEW(reader, json, double, size_mul(width, width));
  if (!mean || !matrix)
    return NULL;
  for (size_t i = 0; i < count; i++)
    vector_add(width, 1 / (double)count, members.values + i * width, mean);
  for (size_t i = 0; i < count; i++)
    vector_add(width, -1, mean, members.values + i * width);
  matrix_multiply_transposed(width, count, width, members.values, members.values, 0, matrix);
  vector_scale(width * width, 1 / (double)(count - 1), matrix);
  context_free(reader->context, members.values);
  return matrix;
}

static bool read_covariance(Reader *reader, const StreamSource *source, Stream *stream) {
  const Value *json = source->error;
  size_t width = stream->observed.function->outputs;
  Numbers given;
  double *matrix = NULL;
  if (json == member(source->json, "ensemble"))
    matrix = sample_covariance(reader, json, width);
  else if (read_shaped(reader, json, (Shape){2, {width, width}}, NO_GAPS, &given))
    matrix = given.values;
  double *std = matrix ? READER_NEW(reader, json, double, width) : NULL;
  if (!std)
    return false;
  for (size_t i = 0; i < width; i++) {
    std[i] = sqrt(matrix[i * width + i]);
    if (!(std[i] > 0) || isinf(std[i]))
      return fault(reader, json, "the variance of value %zu must be above 0 and finite, not %s", i,
                   figure(matrix[i * width + i]).text);
  }
  for (size_t i = 0; i < width; i++)
    for (size_t j = 0; j < width; j++)
      matrix[i * width + j] = i == j ? 1 : matrix[i * width + j] / std[i] / std[j];
  stream->std.table = (ValueTable){std, 0, 1};
  return take_correlation(reader, json, width, matrix, stream);
}

bool read_stream_error(Reader *reader, const StreamSource *source, Job *job, Stream *stream) {
  const char *key = stream->family->shape_key;
  StreamSource of_shape = {
      .json = source->json, .error = key ? member(source->json, key) : NULL, .spec = source->spec};
  bool good = !key || read_argument(reader, &of_shape, job, stream, &stream->shape);
  if (!error_is_spread(source->error))
    return (!source->error || read_covariance(reader, source, stream)) && good;
  const Value *correlation = member(source->json, "correlation");
  good &= read_argument(reader, source, job, stream, &stream->std);
  return (!correlation || correlate_sites(reader, correlation, stream)) && good;
}
