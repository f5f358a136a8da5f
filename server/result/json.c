/* A result as JSON: a walk over its tree that can pause inside an array. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "result/renderer.h"
#include "result/view.h"
#include "util/number.h"

typedef struct {
  Result *result;
  size_t longest;   /* an array with more numbers shows only its shape */
  const Node *node; /* being written; NULL after the last */
  enum { AT_KEY, IN_NUMBERS, IN_DATES } stage;
  size_t row, column;
  Cursor cursor;
} Walk;

static const Node *shown_from(const Node *node) {
  return node && node_is_handover(node) ? node->next : node;
}

/* Moves past a finished node, closing the containers that end with it. */
static void leave(Walk *walk, Buffer *out) {
  const Node *node = walk->node;
  for (; node->parent && !shown_from(node->next); node = node->parent)
    buffer_text(out, node->parent->kind == NODE_OBJECT ? "}" : "]");
  walk->node = shown_from(node->next);
  walk->stage = AT_KEY;
  buffer_text(out, walk->node ? "," : "\n");
}

static void write_leaf(const Node *node, Buffer *out) {
  if (node->kind == NODE_NUMBER)
    buffer_number(out, node->number);
  else if (node->kind == NODE_TEXT)
    buffer_json_string(out, node->text);
  else if (node->kind == NODE_JSON)
    buffer_text(out, node->text);
  else if (node->kind == NODE_FLAG)
    buffer_text(out, node->number != 0 ? "true" : "false");
  else if (node->kind == NODE_LIST)
    buffer_format(out, "{\"shape\":[%zu]}", node->rows);
  else if (node->kind == NODE_TABLE)
    buffer_format(out, "{\"shape\":[%zu,%zu]}", node->rows, node->columns);
  else
    buffer_text(out, "null");
}

static void enter(Walk *walk, Buffer *out) {
  const Node *node = walk->node;
  if (node_is(node->parent, NODE_OBJECT)) {
    buffer_json_string(out, node->name);
    buffer_text(out, ":");
  }
  if (shown_from(node->first)) {
    buffer_text(out, node->kind == NODE_OBJECT ? "{" : "[");
    walk->node = shown_from(node->first);
  } else if (node_is_array(node) && node->rows * size_max(node->columns, 1) <= walk->longest) {
    buffer_text(out, "[");
    walk->stage = IN_NUMBERS;
    walk->row = walk->column = 0;
  } else {
    write_leaf(node, out);
    leave(walk, out);
  }
}

/* Returns whether the array is complete. */
static bool write_numbers(Walk *walk, Buffer *out) {
  enum { BATCH = 128 };
  const Node *array = walk->node;
  char *start = buffer_reserve(out, BATCH * (NUMBER_TEXT_SIZE + 3)), *at = start;
  if (!start)
    return false;
  bool table = array->kind == NODE_TABLE;
  size_t row = walk->row, column = walk->column, columns = array->columns;
  for (size_t i = 0; i < BATCH && row < array->rows; i++) {
    if (row || column)
      *at++ = ',';
    if (table && column == 0)
      *at++ = '[';
    if (columns) {
      double value = cursor_at(&walk->cursor, walk->result, array, row * columns + column);
      at = isfinite(value) ? at + number_format(value, at) : stpcpy(at, "null");
    }
    if (++column < columns)
      continue;
    if (table)
      *at++ = ']';
    column = 0;
    row++;
  }
  *at = '\0';
  out->size += (size_t)(at - start);
  walk->row = row;
  walk->column = column;
  return row == array->rows;
}

static bool write_next_date(Walk *walk, Buffer *out) {
  const Node *times = walk->node;
  if (walk->row == times->rows)
    return true;
  buffer_text(out, walk->row ? ",\"" : "\"");
  double time = cursor_at(&walk->cursor, walk->result, times, walk->row++);
  render_date(out, &walk->result->frame, time, times->precision);
  buffer_text(out, "\"");
  return false;
}

static RenderState step(void *self, Buffer *out) {
  Walk *walk = self;
  size_t enough = out->size + RENDER_STEP_BYTES;
  while (walk->node && out->size < enough && !out->failed) {
    if (walk->stage == AT_KEY) {
      enter(walk, out);
    } else if (walk->stage == IN_NUMBERS ? write_numbers(walk, out) : write_next_date(walk, out)) {
      buffer_text(out, "]");
      if (walk->stage == IN_NUMBERS && walk->result->frame.dated && node_holds_times(walk->node)) {
        buffer_text(out, ",\"date\":[");
        walk->stage = IN_DATES;
        walk->row = 0;
      } else {
        leave(walk, out);
      }
    }
  }
  return walk->node ? RENDER_MORE : RENDER_DONE;
}

static void *start(Result *result) {
  Walk *walk = malloc(sizeof *walk);
  if (walk)
    *walk = (Walk){.result = result, .longest = SIZE_MAX, .node = result->tree.root};
  return walk;
}

const Renderer json_renderer = {.start = start, .step = step, .free = free};

bool result_outline(Result *result, size_t longest, Buffer *out) {
  Walk walk = {.result = result, .longest = longest, .node = result->tree.root};
  while (!out->failed && !result->failed && step(&walk, out) == RENDER_MORE)
    continue;
  if (out->failed || result->failed)
    return false;
  if (result->frame.dated) {
    out->size -= 2; /* reopens the object */
    buffer_text(out, ",\"calendar\":{\"epoch\":");
    buffer_number(out, result->frame.epoch);
    buffer_text(out, ",\"unit_seconds\":");
    buffer_number(out, result->frame.unit_seconds);
    buffer_text(out, "}}\n");
  }
  return !out->failed;
}
