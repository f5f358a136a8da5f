#include <stdlib.h>
#include <string.h>

#include "base/report.h"
#include "result/renderer.h"
#include "result/view.h"

/* `count` indexes spread over the `span` that begin at `first`, unless they are `listed`. */
typedef struct {
  size_t first, span, count;
  const size_t *listed;
} Picks;

/* A rectangle of an array's numbers, which begins at `start`. */
typedef struct {
  const Node *array;
  size_t start, rows, columns, row_stride, column_stride;
} Rectangle;

static Rectangle whole(const Node *array) {
  return (Rectangle){array, 0, array->rows, array->columns, array->columns, 1};
}

static Picks pick(SliceRange range, size_t size) {
  size_t end = size_min(range.end, size), span = end > range.first ? end - range.first : 0;
  return (Picks){range.first, span, range.most ? size_min(span, range.most) : span, NULL};
}

static size_t picked(Picks picks, size_t i) {
  if (picks.listed)
    return picks.listed[i];
  if (picks.count == 1)
    return picks.first;
  size_t gaps = picks.count - 1, reach = picks.span - 1;
  return picks.first + i * (reach / gaps) + (i * (reach % gaps) + gaps / 2) / gaps;
}

static void write_indexes(Buffer *out, const char *key, Picks picks) {
  buffer_format(out, ",\"%s\":[", key);
  for (size_t i = 0; i < picks.count; i++) {
    buffer_text(out, i ? "," : "");
    buffer_number(out, (double)picked(picks, i));
  }
  buffer_text(out, "]");
}

static void write_values(Result *result, Rectangle rectangle, Picks rows, Picks columns, bool dates,
                         Buffer *out) {
  Cursor cursor = {0};
  const Node *array = rectangle.array;
  bool table = array->kind == NODE_TABLE;
  buffer_text(out, dates ? ",\"date\":[" : ",\"values\":[");
  for (size_t i = 0; i < rows.count && !result->failed; i++) {
    size_t start = rectangle.start + picked(rows, i) * rectangle.row_stride;
    buffer_text(out, i ? "," : "");
    buffer_text(out, table ? "[" : dates ? "\"" : "");
    for (size_t j = 0; j < columns.count; j++) {
      double value =
          cursor_at(&cursor, result, array, start + picked(columns, j) * rectangle.column_stride);
      buffer_text(out, j ? "," : "");
      if (dates)
        render_date(out, &result->frame, value, array->precision);
      else
        buffer_number(out, value);
    }
    buffer_text(out, table ? "]" : dates ? "\"" : "");
  }
  buffer_text(out, "]");
}

static SliceStatus write_slice(Result *result, Rectangle rectangle, Picks down, SliceRange columns,
                               Buffer *out) {
  bool table = rectangle.array->kind == NODE_TABLE;
  Picks across = table ? pick(columns, rectangle.columns) : (Picks){.span = 1, .count = 1};
  if (size_mul(size_max(down.count, 1), size_max(across.count, 1)) > SLICE_MOST_NUMBERS)
    return SLICE_TOO_LARGE;
  buffer_format(out, "{\"shape\":[%zu", rectangle.rows);
  if (table)
    buffer_format(out, ",%zu", rectangle.columns);
  buffer_text(out, "]");
  if (down.listed)
    buffer_format(out, ",\"matches\":%zu", down.span);
  write_indexes(out, "rows", down);
  if (table)
    write_indexes(out, "columns", across);
  write_values(result, rectangle, down, across, false, out);
  if (result->frame.dated && node_holds_times(rectangle.array))
    write_values(result, rectangle, down, across, true, out);
  buffer_text(out, "}\n");
  return out->failed || result->failed ? SLICE_FAILED : SLICE_OK;
}

SliceStatus result_slice(Result *result, const char *path, SliceRange rows, SliceRange columns,
                         Buffer *out) {
  const Node *array = result_node(result, path);
  if (!node_is_array(array) || node_is_handover(array))
    return SLICE_NO_ARRAY;
  return write_slice(result, whole(array), pick(rows, array->rows), columns, out);
}

static bool is_among(SliceRange places, double index) {
  return index >= (double)places.first && index < (double)places.end;
}

SliceStatus result_slice_places(Result *result, const char *path, SliceRange rows,
                                SliceRange places, Buffer *out) {
  const char *place = strstr(path, "/at/"), *name = place ? place : strrchr(path, '/');
  const Node *array = result_node(result, path),
             *index = result_node(
                 result, report_path("%.*s/index", name ? (int)(name - path) : 0, path).text);
  if (!node_is(array, NODE_LIST) || !node_is(index, NODE_LIST) || index->rows != array->rows)
    return SLICE_NO_ARRAY;
  Cursor cursor = {0};
  size_t matches = 0;
  for (size_t row = rows.first; row < size_min(rows.end, index->rows); row++)
    matches += is_among(places, cursor_at(&cursor, result, index, row));
  Picks kept = pick((SliceRange){0, matches, rows.most}, matches);
  if (kept.count > SLICE_MOST_NUMBERS)
    return SLICE_TOO_LARGE;
  size_t *listed = calloc(kept.count + 1, sizeof *listed);
  if (!listed)
    return SLICE_FAILED;
  for (size_t row = rows.first, match = 0, i = 0; i < kept.count && !result->failed; row++)
    if (is_among(places, cursor_at(&cursor, result, index, row)) && match++ == picked(kept, i))
      listed[i++] = row;
  kept.listed = listed;
  SliceStatus status = write_slice(result, whole(array), kept, (SliceRange){0}, out);
  free(listed);
  return status;
}

/* The field's grid, or one level of it, in the row of an array that begins at `start`. */
static bool plane_of(const ResultVariable *variable, SliceField field, size_t start,
                     Rectangle *plane) {
  size_t strides[MOST_AXES], kept[MOST_AXES], count = 0;
  if (variable->rank != (field.has_level ? 3 : 2) ||
      (field.has_level &&
       (field.axis >= variable->rank || field.level >= variable->shape[field.axis])))
    return false;
  for (size_t d = variable->rank, stride = 1; d--; stride *= variable->shape[d]) {
    strides[d] = stride;
    if (!field.has_level || d != field.axis)
      kept[count++] = d;
  }
  *plane = (Rectangle){plane->array,
                       start + (field.has_level ? field.level * strides[field.axis] : 0),
                       variable->shape[kept[1]],
                       variable->shape[kept[0]],
                       strides[kept[1]],
                       strides[kept[0]]};
  return true;
}

SliceStatus result_slice_field(Result *result, const char *path, SliceField field, SliceRange rows,
                               SliceRange columns, Buffer *out) {
  /* A derived quantity has an array to itself. */
  bool derived = strstr(path, "/derived/");
  const Node *array = result_node(result, path),
             *variables = result_node(result, derived ? "derived" : "variables");
  if (!node_is(array, NODE_TABLE) || node_is_handover(array) || !variables)
    return SLICE_NO_ARRAY;
  ResultVariable found = {0};
  size_t state_size = 0;
  for (const Node *entry = variables->first; entry; entry = entry->next) {
    ResultVariable variable;
    if (!result_variable(result, entry, &variable))
      return SLICE_FAILED;
    state_size = size_max(state_size, variable.offset + variable.size);
    if (strcmp(variable.name, field.name) == 0)
      found = variable;
  }
  Rectangle plane = {array};
  if (field.row >= array->rows || array->columns != (derived ? found.size : state_size) ||
      !plane_of(&found, field, field.row * array->columns + (derived ? 0 : found.offset), &plane))
    return SLICE_NO_ARRAY;
  return write_slice(result, plane, pick(rows, plane.rows), columns, out);
}
