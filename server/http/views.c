/* Small views of a result of any size: its outline, and slices of its arrays. */
#include "http/routes.h"
#include "result/view.h"

typedef struct {
  BlobReader blob;
  size_t longest;
  const char *array; /* NULL for the outline */
  SliceField field;  /* with no name for the array itself */
  SliceRange rows, columns;
  SliceRange places; /* of a stream's row; an end of 0 if none is asked for */
  SliceStatus status;
  Buffer body;
} View;

static void clear_view(Exchange *exchange) {
  buffer_free(&((View *)exchange->state)->body);
}

static void render_view(Exchange *exchange) {
  View *view = exchange->state;
  Result *result = result_open(blob_source(&view->blob));
  if (!result)
    view->status = SLICE_FAILED;
  else if (!view->array)
    view->status = result_outline(result, view->longest, &view->body) ? SLICE_OK : SLICE_FAILED;
  else if (view->field.name)
    view->status = result_slice_field(result, view->array, view->field, view->rows, view->columns,
                                      &view->body);
  else if (view->places.end)
    view->status = result_slice_places(result, view->array, view->rows, view->places, &view->body);
  else
    view->status = result_slice(result, view->array, view->rows, view->columns, &view->body);
  result_close(result);
}

static PieceEnd produce_view(Exchange *exchange, Buffer *piece) {
  View *view = exchange->state;
  *piece = view->body;
  view->body = (Buffer){0};
  return view->status == SLICE_OK ? PIECE_LAST : PIECE_FAILED;
}

static void send_view(Exchange *exchange) {
  View *view = exchange->state;
  if (view->status == SLICE_NO_ARRAY)
    respond_problem(exchange, 404, "The result has no such %s. Its outline shows what it has.",
                    view->field.name ? "2-D field, or level of a 3-D one, in that row of that array"
                                     : "array");
  else if (view->status == SLICE_TOO_LARGE)
    respond_problem(exchange, 400,
                    "A slice holds at most %d numbers. Thin it with max_rows or max_columns.",
                    SLICE_MOST_NUMBERS);
  else if (view->status == SLICE_FAILED ||
           request_conditions(exchange, ASSIM_VERSION, view->body.size))
    respond_produced(exchange, JSON_TYPE, produce_view);
}

static void start_view(Exchange *exchange, View wanted) {
  View *view = request_blob(exchange, BLOB_RESULT, NULL, &wanted.blob)
                   ? exchange_state(exchange, sizeof *view, clear_view)
                   : NULL;
  if (!view)
    return;
  *view = wanted;
  exchange_offload(exchange, render_view, send_view);
}

void route_outline(Exchange *exchange) {
  /* From 2, so that a field's own "shape" is never replaced, to what keeps an outline small. */
  enum { LEAST = 2, USUAL = 1000, MOST = 10000 };
  int64_t longest = USUAL;
  if (request_count(exchange, "longest", LEAST, MOST, &longest))
    start_view(exchange, (View){.longest = (size_t)longest});
}

static bool request_slice_range(Exchange *exchange, const char *first_name, const char *end_name,
                                const char *most_name, SliceRange *range) {
  int64_t first = 0, end = INT64_MAX, most = 0;
  if (!request_count(exchange, first_name, 0, INT64_MAX, &first) ||
      !request_count(exchange, end_name, first, INT64_MAX, &end) ||
      !request_count(exchange, most_name, 1, INT64_MAX, &most))
    return false;
  *range = (SliceRange){(size_t)first, (size_t)end, (size_t)most};
  return true;
}

void route_slice(Exchange *exchange) {
  View view = {.array = request_argument(exchange, "array"),
               .field.name = request_argument(exchange, "field")};
  int64_t at = -1, axis = 0, level = -1, first_index = 0,
          end_index = request_argument(exchange, "first_index") ? INT64_MAX : 0;
  if (!request_slice_range(exchange, "first_row", "end_row", "max_rows", &view.rows) ||
      !request_slice_range(exchange, "first_column", "end_column", "max_columns", &view.columns) ||
      !request_count(exchange, "first_index", 0, INT64_MAX - 1, &first_index) ||
      !request_count(exchange, "end_index", first_index + 1, INT64_MAX, &end_index) ||
      !request_count(exchange, "axis", 0, 2, &axis) ||
      !request_count(exchange, "level", 0, INT64_MAX, &level) ||
      !request_count(exchange, "at", 0, INT64_MAX, &at))
    return;
  view.field = (SliceField){view.field.name, (size_t)at, level >= 0, (size_t)axis, (size_t)level};
  view.places = (SliceRange){(size_t)first_index, (size_t)end_index, 0};
  if (!view.array)
    respond_problem(exchange, 400, "array must name an array, such as analysis/mean.");
  else if ((view.field.name != NULL) != (at >= 0))
    respond_problem(exchange, 400, "field and at go together.");
  else
    start_view(exchange, view);
}
