/* The draws as CSV: a row for each, with its chain. */
#include "result/draws.h"

#include <stdlib.h>
#include <string.h>

#include "result/headings.h"
#include "result/renderer.h"

static void list_group(const Result *result, const Node *part, const char *group, Buffer *columns) {
  const Node *owner = tree_child(&result->tree, part, report_path("draws/%s", group).text);
  const Node *shape = result_node(result, "draws/sample_stats/lp");
  for (const Node *table = owner && shape ? owner->first : NULL; table; table = table->next) {
    DrawColumn column = {table,
                         report_path("%s%s", strcmp(group, "noise") ? "" : "noise.", table->name),
                         strcmp(group, "sample_stats") == 0};
    if (part->parent)
      column.name = report_path("%s[%s]", table->name, part->name);
    if (node_is(table, NODE_TABLE) && table->rows == shape->rows &&
        table->columns == shape->columns)
      buffer_append(columns, &column, sizeof column);
  }
}

void draws_list(const Result *result, Buffer *columns) {
  const Node *experiments = result_node(result, "experiments");
  list_group(result, result->tree.root, "parameters", columns);
  list_group(result, result->tree.root, "noise", columns);
  for (const Node *part = experiments ? experiments->first : NULL; part; part = part->next)
    list_group(result, part, "parameters", columns);
  list_group(result, result->tree.root, "sample_stats", columns);
}

typedef struct {
  Result *result;
  Buffer list;
  const DrawColumn *columns;
  Cursor *cursors;
  size_t count, row;
  bool has_header;
} Listing;

static void write_header(const Listing *l, Buffer *out) {
  enum { LEADING = 2 };
  Heading *headings = calloc(l->count + LEADING, sizeof *headings);
  out->failed |= !headings;
  for (size_t i = 0; headings && i < l->count + LEADING; i++)
    headings[i].name = i == 0 ? "chain" : i == 1 ? "draw" : l->columns[i - LEADING].name.text;
  out->failed |= headings && !headings_number(headings, l->count + LEADING);
  for (size_t i = 0; headings && i < l->count + LEADING; i++) {
    heading_write(out, &headings[i], "");
    buffer_text(out, i + 1 < l->count + LEADING ? "," : "\n");
  }
  free(headings);
}

static RenderState step(void *self, Buffer *out) {
  Listing *l = self;
  size_t draws = l->count ? l->columns->table->columns : 0,
         rows = draws ? draws * l->columns->table->rows : 0;
  if (!l->has_header)
    write_header(l, out);
  l->has_header = true;
  for (; l->row < rows && out->size < RENDER_STEP_BYTES && !out->failed; l->row++) {
    buffer_format(out, "%zu,%zu", l->row / draws, l->row % draws);
    for (size_t i = 0; i < l->count; i++)
      write_cell(out, cursor_at(&l->cursors[i], l->result, l->columns[i].table, l->row));
    buffer_text(out, "\n");
  }
  return l->row < rows ? RENDER_MORE : RENDER_DONE;
}

static void free_listing(void *self) {
  Listing *l = self;
  buffer_free(&l->list);
  free(l->cursors);
  free(l);
}

static void *start(Result *result) {
  Listing *l = calloc(1, sizeof *l);
  if (!l)
    return NULL;
  l->result = result;
  draws_list(result, &l->list);
  l->columns = (const DrawColumn *)(void *)l->list.data;
  l->count = l->list.size / sizeof(DrawColumn);
  if (!l->list.failed && (l->cursors = calloc(l->count + 1, sizeof(Cursor))))
    return l;
  free_listing(l);
  return NULL;
}

const Renderer draws_csv_renderer = {.start = start, .step = step, .free = free_listing};
