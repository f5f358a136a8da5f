/* From the stated background, model error and streams to those of a Problem. */
#include <math.h>

#include "api/statement.h"
#include "base/vector.h"

/* One number stands for all `size`. */
static const double *read_vector(Context *context, const Part *part, size_t option, size_t size) {
  const OptionValue *setting = &part->settings[option];
  size_t count = setting_count(setting);
  if (count == size)
    return setting->array;
  if (count != 1)
    part_reject(context, part, option, "expected 1 number or %zu, not %zu", size, count);
  double *filled = context_doubles(context, size, 1);
  if (filled)
    vector_fill(size, *setting->array, filled);
  return filled;
}

static bool check_error(Context *context, const Part *part) {
  const OptionValue *std = &part->settings[ERROR_STD];
  if (std->given == part->settings[ERROR_COVARIANCE].given)
    return part_reject(context, part, ERROR_STD, "set either this or \"covariance\"");
  for (size_t i = 0; i < setting_count(std); i++)
    if (std->array[i] < 0 || isinf(std->array[i] * std->array[i]))
      return part_reject(context, part, ERROR_STD, "number %zu is negative or too large", i);
  return !context->status;
}

static const Covariance *read_dense(Context *context, const Part *part, size_t size) {
  const OptionValue *matrix = &part->settings[ERROR_COVARIANCE];
  if (matrix->shape[0] != size || setting_count(matrix) != size_mul(size, size))
    part_reject(context, part, ERROR_COVARIANCE, "expected a matrix of %zu × %zu", size, size);
  if (context->status)
    return NULL;
  const Covariance *covariance = covariance_dense(context, size, matrix->array);
  return part_locate(context, part, "/covariance") ? NULL : covariance;
}

static const Covariance *read_covariance(Context *context, const Part *part, const Model *model) {
  const OptionValue *type = &part->settings[FIELD_CORRELATION];
  const OptionValue *length = &part->settings[FIELD_LENGTH];
  bool has_field = false, dense = part->settings[ERROR_COVARIANCE].given;
  for (size_t i = 0; i < model->variable_count; i++)
    has_field = has_field || model->variables[i].grid.dimensions;
  if (type->given != length->given)
    part_reject(context, part, type->given ? FIELD_LENGTH : FIELD_CORRELATION,
                "a correlation needs both a type and a length");
  if (dense || !has_field)
    part_forbid(context, part, FIELD_CORRELATION, "it goes with the \"std\" of a field");
  if (!check_error(context, part))
    return NULL;
  if (dense)
    return read_dense(context, part, model->size);
  const double *std = read_vector(context, part, ERROR_STD, model->size);
  Correlation *correlation = NEW(context, Correlation, 1);
  if (!correlation)
    return NULL;
  *correlation = (Correlation){.type = (CorrelationType)type->choice, .length = length->number};
  const Covariance *covariance = type->given
                                     ? covariance_correlated(context, model, std, correlation)
                                     : covariance_diagonal(context, model->size, std);
  return part_locate(context, part, type->given ? "/correlation" : "/std") ? NULL : covariance;
}

Status build_priors(assim_problem *statement, Problem *problem) {
  Context *context = &statement->context;
  const Part *part = statement->parts[PART_BACKGROUND].first;
  problem->background.mean = read_vector(context, part, BACKGROUND_MEAN, problem->model->size);
  if (statement->method->traits & TAKES_NO_BACKGROUND_ERROR)
    for (size_t option = 0; option < FIELD_OPTIONS; option++)
      part_forbid(context, part, option, "the method starts exactly at the mean");
  else
    problem->background.covariance = read_covariance(context, part, problem->model);

  part = statement->parts[PART_MODEL_ERROR].first;
  const Covariance **only = part_is_given(part) ? NEW(context, const Covariance *, 1) : NULL;
  if (only) {
    *only = read_covariance(context, part, problem->model);
    problem->model_error =
        (ModelError){.covariances = only,
                     .count = 1,
                     .estimate = part->settings[MODEL_ERROR_ESTIMATE].number != 0};
  }
  return context->status;
}

static const size_t *read_indices(Context *context, const Part *part) {
  static const Option point = {.forms = OPTION_INTEGER, .max = 1e12};
  const OptionValue *given = &part->settings[STREAM_INDICES];
  size_t *indices = given->given ? NEW(context, size_t, setting_count(given)) : NULL;
  for (size_t i = 0; indices && !context->status && i < setting_count(given); i++)
    if (*option_objection(&point, given->array[i]).text)
      part_reject(context, part, STREAM_INDICES, "expected the numbers of points, from 0");
    else
      indices[i] = (size_t)given->array[i];
  return indices;
}

static Status read_operator(Context *context, const Part *part, const Model *model,
                            Operator *observed) {
  const OptionValue *matrix = &part->settings[STREAM_MATRIX];
  const OptionValue *positions = &part->settings[STREAM_POSITIONS];
  OperatorSpec spec = {.expressions = part->expression ? &part->expression : NULL,
                       .expression_count = part->expression != NULL,
                       .matrix = matrix->array,
                       .matrix_rows = setting_count(matrix) / model->size,
                       .indices = read_indices(context, part),
                       .index_count = setting_count(&part->settings[STREAM_INDICES]),
                       .positions = positions->array,
                       .position_count = positions->shape[0],
                       .position_dimensions = positions->dimensions == 2 ? positions->shape[1] : 1};
  if (part->expression)
    part_forbid(context, part, STREAM_MATRIX, "the stream observes an expression");
  if (spec.indices)
    part_forbid(context, part, STREAM_POSITIONS, "\"indices\" is set too");
  if (matrix->given && matrix->shape[matrix->dimensions - 1] != model->size)
    part_reject(context, part, STREAM_MATRIX, "expected rows of %zu numbers", model->size);
  if (spec.position_dimensions > 2)
    part_reject(context, part, STREAM_POSITIONS, "a position has one or two coordinates");
  if (context->status)
    return context->status;
  operator_build(context, model, &spec, observed);
  if (!context->status && observed->function->outputs != part->columns)
    context_reject(context, "", "the stream observes %zu at a time, but its rows have %zu values",
                   observed->function->outputs, part->columns);
  return part_locate(context, part, "");
}

static void read_stream_covariance(Context *context, const Part *part, Stream *stream) {
  size_t width = part->columns;
  const Covariance *covariance = read_dense(context, part, width);
  if (covariance && !covariance->definite)
    part_reject(context, part, ERROR_COVARIANCE, "a stream's must be positive definite");
  double *correlation = context_doubles(context, width, width);
  if (!covariance || !correlation)
    return;
  const double *matrix = part->settings[ERROR_COVARIANCE].array, *std = covariance->std;
  for (size_t i = 0; i < width; i++)
    for (size_t j = 0; j < width; j++)
      correlation[i * width + j] = i == j ? 1 : matrix[i * width + j] / std[i] / std[j];
  stream->std = std;
  stream->std_column_stride = 1;
  stream->correlation = covariance->diagonal ? NULL : correlation;
}

static void read_stream_std(Context *context, const Part *part, Stream *stream) {
  const OptionValue *std = &part->settings[ERROR_STD];
  size_t count = setting_count(std);
  bool table = std->dimensions == 2 ? std->shape[0] == part->rows && std->shape[1] == part->columns
                                    : part->columns == 1 && count == part->rows;
  if (!table && count != 1 && (std->dimensions == 2 || count != part->columns))
    part_reject(context, part, ERROR_STD,
                "expected a number, a vector of %zu, or a matrix of %zu × %zu", part->columns,
                part->rows, part->columns);
  stream->std = std->array;
  stream->std_row_stride = table ? part->columns : 0;
  stream->std_column_stride = count > 1;
}

Status build_streams(assim_problem *statement, Problem *problem) {
  Context *context = &statement->context;
  problem->stream_count = statement->parts[PART_STREAM].count;
  if (!problem->stream_count)
    return context_reject(context, "/observations", "a problem needs at least one stream");
  Stream *stream = problem->streams = NEW(context, Stream, problem->stream_count);
  for (const Part *part = statement->parts[PART_STREAM].first; part && !context->status;
       part = part->next, stream++) {
    const OptionValue *settings = part->settings;
    *stream = (Stream){.rows = part->rows,
                       .times = part->times,
                       .values = part->values,
                       .snap = settings[STREAM_SNAP].number != 0,
                       .logarithmic = settings[STREAM_TRANSFORM].given,
                       .estimate = settings[STREAM_ESTIMATE].number != 0,
                       .huber = settings[STREAM_HUBER].number,
                       .reject_beyond = settings[STREAM_REJECT].number,
                       .period = settings[STREAM_PERIOD].number};
    if (read_operator(context, part, problem->model, &stream->observed) ||
        !check_error(context, part))
      break;
    if (settings[ERROR_STD].given)
      read_stream_std(context, part, stream);
    else
      read_stream_covariance(context, part, stream);
  }
  return context->status;
}
