/* A sweep as CSV: a row for each combination, and a column for each value that any of them has. */
#include <stdlib.h>
#include <string.h>

#include "result/headings.h"
#include "result/renderer.h"
#include "util/json.h"

/* Further columns are left out, since each is searched for in turn. */
enum { MOST_COLUMNS = 1000 };

typedef struct {
  const cJSON *next; /* entry */
  bool has_header;
  size_t count;
  char *names[MOST_COLUMNS];
  const cJSON *cells[MOST_COLUMNS]; /* of the row at hand */
  bool failed;
} Columns;

static void take_cell(Columns *columns, const char *name, const cJSON *value) {
  size_t i = 0;
  while (i < columns->count && strcmp(columns->names[i], name) != 0)
    i++;
  if (i == columns->count && i < MOST_COLUMNS) {
    columns->names[i] = strdup(name);
    columns->failed |= !columns->names[i];
    columns->count += columns->names[i] != NULL;
  }
  if (i < columns->count)
    columns->cells[i] = value;
}

/* Numbers and flags, named by their paths. */
static void take_figures(Columns *columns, const char *path, const cJSON *value) {
  size_t place = 0;
  for (const cJSON *item = value ? value->child : NULL; item; item = item->next, place++) {
    Path name = item->string ? report_path("%s%s%s", path, *path ? "." : "", item->string)
                             : report_path("%s.%zu", path, place);
    if (cJSON_IsNumber(item) || cJSON_IsBool(item))
      take_cell(columns, name.text, item);
    take_figures(columns, name.text, item);
  }
}

static void take_row(Columns *columns, const cJSON *entry) {
  memset(columns->cells, 0, sizeof columns->cells);
  const cJSON *value = NULL;
  cJSON_ArrayForEach (value, json_at(entry, "values"))
    take_cell(columns, value->string ? value->string : "", value);
  take_cell(columns, "status", json_at(entry, "status"));
  if (json_at(entry, "id"))
    take_cell(columns, "id", json_at(entry, "id"));
  take_cell(columns, "error", json_at(entry, "error"));
  take_figures(columns, "", json_at(entry, "summary"));
}

static void write_json_cell(Buffer *out, const cJSON *value) {
  if (cJSON_IsString(value)) {
    write_text(out, value->valuestring);
  } else if (cJSON_IsArray(value) || cJSON_IsObject(value)) {
    Buffer json = {0};
    buffer_json(&json, value);
    out->failed |= json.failed;
    write_text(out, json.failed ? "" : json.data);
    buffer_free(&json);
  } else if (value && !cJSON_IsNull(value)) {
    buffer_json(out, value);
  }
}

static RenderState step(void *self, Buffer *out) {
  Columns *columns = self;
  if (columns->has_header) {
    take_row(columns, columns->next);
    columns->next = columns->next->next;
  }
  for (size_t i = 0; i < columns->count; i++) {
    if (columns->has_header)
      write_json_cell(out, columns->cells[i]);
    else
      write_text(out, columns->names[i]);
    buffer_text(out, i + 1 < columns->count ? "," : "\n");
  }
  columns->has_header = true;
  return columns->failed ? RENDER_FAILED : columns->next ? RENDER_MORE : RENDER_DONE;
}

static void free_columns(void *self) {
  Columns *columns = self;
  for (size_t i = 0; i < columns->count; i++)
    free(columns->names[i]);
  free(columns);
}

static void *start(Result *result) {
  Columns *columns = calloc(1, sizeof *columns);
  if (!columns)
    return NULL;
  columns->next = json_at(result->values, "sweep")->child;
  for (const cJSON *entry = columns->next; entry; entry = entry->next)
    take_row(columns, entry);
  return columns;
}

const Renderer sweep_csv_renderer = {.start = start, .step = step, .free = free_columns};
