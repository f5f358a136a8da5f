#include "job/places.h"

#include <math.h>

static const Value *first_coordinate(const Value *stream) {
  const Value *at = member(stream, "at");
  return is_object(at) ? at->child : NULL;
}

bool at_names_columns(const Value *stream) {
  bool found = false;
  for (const Value *item = first_coordinate(stream); item; item = item->next)
    found = found || is_text(item);
  return found;
}

size_t at_list_length(const Value *stream) {
  const Value *item = first_coordinate(stream);
  while (item && !is_list(item))
    item = item->next;
  return list_length(item);
}

static size_t predicted_width(const Value *json) {
  Shape values = apparent_shape(member(json, "values"));
  if (member(json, "at") || member(json, "file") || !values.dimensions)
    return 1;
  return size_max(values.extent[values.dimensions - 1], 1);
}

static bool check_coordinates(Reader *reader, const Value *json) {
  const Value *at = member(json, "at");
  size_t count;
  if (!check_names(reader, at, &count))
    return false;
  if (at && (count == 0 || count > MOST_AXES))
    return fault(reader, at, "expected 1 to %d coordinates", MOST_AXES);
  return !at_names_columns(json) || member(json, "file") ||
         fault(reader, at, "a column name needs \"file\"");
}

/* One row, at no place. */
static bool name_places(Reader *reader, const Value *json, Places *at) {
  static const double nowhere[MOST_AXES] = {NAN, NAN, NAN};
  const char **names = READER_NEW(reader, json, const char *, MOST_AXES);
  *at = (Places){.rows = 1, .names = names, .values = nowhere};
  bool good = names != NULL;
  for (const Value *item = json->child; good && item; item = item->next)
    good = (names[at->count++] = keep_text(reader, item, item->key));
  return good;
}

bool begin_row_operator(Reader *reader, StreamSource *source) {
  const Value *json = source->json, *at = member(json, "at"), *only;
  OperatorSpec *spec = &source->spec;
  bool good = one_of(reader, json, WORDS("of", "predicted"), &only);
  good &= refuse_keys(reader, json, WORDS("indices", "positions", "matrix", "correlation"),
                      "it does not go with \"at\" or \"predicted\"");
  good &= check_coordinates(reader, json) && (!at || name_places(reader, at, &spec->at));
  bool predicted = member(json, "predicted");
  if (predicted &&
      (!member(json, "values") || !member(member(reader->root, "background"), "ensemble")))
    good =
        fault(reader, member(json, "predicted"),
              "it needs \"values\", and the background's \"ensemble\" of the members that made it");
  if (predicted && member(member(reader->root, "background"), "mean"))
    good = fault(reader, member(json, "predicted"),
                 "the background's \"mean\" would move the members away from these predictions");
  if (predicted && is_object(source->error))
    good = fault(reader, source->error, "predictions have no names: give a list");
  size_t width = predicted_width(json);
  if (predicted)
    spec->predicted = (Predicted){READER_NEW(reader, json, double, width), 1, 1, width};
  return good && (!predicted || spec->predicted.values);
}

/* A list with an entry for each row, or one number for all. */
static bool read_coordinate(Reader *reader, const Value *json, const Places *at, double *column) {
  Numbers numbers;
  if (!read_list(reader, json, WITH_GAPS, &numbers))
    return false;
  if (is_list(json) && numbers.count != at->rows)
    return fault(reader, json, "there are %zu coordinates for %zu row%s of values", numbers.count,
                 at->rows, at->rows == 1 ? "" : "s");
  for (size_t row = 0; row < at->rows; row++)
    column[row * at->count] = numbers.values[is_list(json) ? row : 0];
  context_free(reader->context, numbers.values);
  return true;
}

static bool read_places(Reader *reader, const StreamSource *source, size_t rows, Places *at) {
  const Value *json = member(source->json, "at");
  size_t columns = 0, column = 0, c = 0;
  at->rows = rows;
  for (const Value *item = json->child; item; item = item->next)
    columns += is_text(item);
  double *values = READER_NEW(reader, json, double, size_mul(rows, at->count));
  bool good = values != NULL;
  for (const Value *item = json->child; good && item; item = item->next, c++) {
    good = is_text(item) || read_coordinate(reader, item, at, values + c);
    for (size_t row = 0; is_text(item) && row < rows; row++)
      values[row * at->count + c] = source->column_places[row * columns + column];
    column += is_text(item);
  }
  at->values = values;
  return good;
}

static bool read_predicted(Reader *reader, const Value *json, const Stream *stream,
                           Predicted *predicted) {
  size_t width = stream->observed.function->outputs, count = size_mul(stream->rows, width);
  Numbers rows;
  if (!read_rows(reader, json, count, WITH_GAPS, &rows))
    return false;
  for (size_t i = 0; i < rows.count; i++)
    if (isnan(rows.values[i]) && !isnan(stream->values[i % count]))
      return fault_entry(reader, json, &rows, i, "a value that is observed needs a prediction");
  *predicted = (Predicted){rows.values, rows.shape.extent[0], stream->rows, width};
  return true;
}

bool check_left_out(Reader *reader, const Value *json, const Stream *stream) {
  size_t width = stream->observed.function->outputs, left_out = 0, kept = 0;
  for (size_t row = 0; stream->observed.left_out && row < stream->rows; row++) {
    bool has_value = !stream->values;
    for (size_t j = 0; stream->values && j < width; j++)
      has_value = has_value || !isnan(stream->values[row * width + j]);
    *(stream->observed.left_out[row] ? &left_out : &kept) += has_value;
  }
  char pointer[sizeof reader->context->place] = "";
  value_pointer(json, pointer, sizeof pointer);
  if (left_out && !kept && !is_true(member(json, "optional")))
    return fault(reader, member(json, "at"),
                 "all %zu rows with a value lie outside the grid or among masked points", left_out);
  if (left_out)
    context_warn(reader->context,
                 "%s: %zu row%s outside the grid or among masked points %s left out", pointer,
                 left_out, left_out == 1 ? "" : "s", left_out == 1 ? "was" : "were");
  return true;
}

bool read_row_operator(Reader *reader, StreamSource *source, const Stream *stream) {
  const Value *at = member(source->json, "at"), *predicted = member(source->json, "predicted");
  return (!at || read_places(reader, source, stream->rows, &source->spec.at)) &&
         (!predicted || read_predicted(reader, predicted, stream, &source->spec.predicted));
}

void leave_out_masked(Reader *reader, const Value *json, Stream *stream) {
  const Site *sites = stream->observed.sites;
  size_t width = stream->observed.function->outputs, count = 0;
  double *values = (double *)stream->values; /* the reader's own */
  for (size_t j = 0; sites && values && j < width; j++)
    for (size_t row = 0; sites[j].masked && row < stream->rows; row++) {
      count += !isnan(values[row * width + j]);
      values[row * width + j] = NAN;
    }
  if (!count)
    return;
  char pointer[sizeof reader->context->place] = "";
  value_pointer(json, pointer, sizeof pointer);
  context_warn(reader->context, "%s: %zu value%s at masked points %s left out", pointer, count,
               count == 1 ? "" : "s", count == 1 ? "was" : "were");
}
