/* All of a result that is not a series, as CSV: a row for each value, under its path. */
#include <stdlib.h>
#include <string.h>

#include "result/headings.h"
#include "result/renderer.h"

typedef struct {
  Result *result;
  const Node *node;
  size_t entry; /* of an array */
  Cursor cursor;
} Walk;

static bool is_left_out(const Node *node) {
  static const char *const names[] = {"analysis", "forecast",  "observations",
                                      "handover", "variables", "derived",
                                      "draws",    "control",   "truth"};
  /* Below these, a name is the user's or means something else. */
  static const char *const parents[] = {"parameters", "cost", "noise", "diagnostics"};
  for (size_t i = 0; node->parent && i < COUNT_OF(parents); i++)
    if (strcmp(node->parent->name, parents[i]) == 0)
      return false;
  for (size_t i = 0; i < COUNT_OF(names); i++)
    if (strcmp(node->name, names[i]) == 0)
      return true;
  return false;
}

static void move_on(Walk *walk) {
  const Node *node = node_after(walk->node);
  while (node && is_left_out(node)) {
    while (node->last)
      node = node->last;
    node = node_after(node);
  }
  walk->node = node;
  walk->entry = 0;
}

static void write_entry(Walk *walk, Buffer *out) {
  const Node *array = walk->node;
  size_t row = walk->entry / array->columns, column = walk->entry % array->columns;
  write_text(out, array->kind == NODE_TABLE
                      ? report_path("%s/%zu/%zu", array->path, row, column).text
                      : report_path("%s/%zu", array->path, row).text);
  write_cell(out, cursor_at(&walk->cursor, walk->result, array, walk->entry++));
  buffer_text(out, "\n");
}

static void write_leaf(const Node *node, Buffer *out) {
  write_text(out, node->path);
  if (node->kind == NODE_NUMBER) {
    write_cell(out, node->number);
  } else {
    buffer_text(out, ",");
    write_text(out, node->text ? node->text : node->number != 0 ? "true" : "false");
  }
  buffer_text(out, "\n");
}

static RenderState step(void *self, Buffer *out) {
  Walk *walk = self;
  while (walk->node && out->size < RENDER_STEP_BYTES && !out->failed) {
    const Node *node = walk->node;
    if (node_is_array(node) && walk->entry < node->rows * node->columns) {
      write_entry(walk, out);
      continue;
    }
    if (!node->parent)
      buffer_text(out, "key,value\n");
    if (node->kind == NODE_NUMBER || node->kind == NODE_FLAG || node->kind == NODE_TEXT)
      write_leaf(node, out);
    move_on(walk);
  }
  return walk->node ? RENDER_MORE : RENDER_DONE;
}

static void *start(Result *result) {
  Walk *walk = malloc(sizeof *walk);
  if (walk)
    *walk = (Walk){.result = result, .node = result->tree.root};
  return walk;
}

const Renderer summary_renderer = {.start = start, .step = step, .free = free};
