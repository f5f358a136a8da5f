#include <stdlib.h>

#include "result/packed.h"
#include "result/reader.h"

static const char damaged[] = "the stored result is damaged";

static bool copy_array(Result *result, const Node *array, const Report *report) {
  bool table = array->kind == NODE_TABLE;
  size_t piece = table ? array->columns : PACKED_BLOCK_NUMBERS, row = 0;
  double *values = calloc(piece + 1, sizeof *values);
  Item item = {.kind = table ? ITEM_ROW : ITEM_LIST, .path = array->path, .values = values};
  bool copied = values != NULL;
  do {
    item.count = table ? piece : size_min(piece, array->rows - row);
    copied = copied && array_read(result, array, row * array->columns, item.count, values) &&
             !report->put(report->self, &item);
    row += table ? 1 : piece;
  } while (copied && row < array->rows);
  free(values);
  return copied;
}

static bool copy_leaf(Result *result, const Node *node, const Report *report) {
  if (node_is_array(node))
    return copy_array(result, node, report);
  ItemKind kind = node->text ? ITEM_TEXT : node->kind == NODE_FLAG ? ITEM_FLAG : ITEM_NUMBER;
  Item item = {.kind = kind, .path = node->path, .number = node->number, .text = node->text};
  return node->kind == NODE_NULL || !report->put(report->self, &item);
}

static bool is_handed_over(const Node *node) {
  while (node->parent && node->parent->parent)
    node = node->parent;
  return node_is_handover(node) || strcmp(node->name, "variables") == 0 ||
         strcmp(node->name, "parameters") == 0;
}

const char *result_handover(ByteSource source, ByteSink sink) {
  Result *result = result_open(source);
  if (!result)
    return damaged;
  ResultWriter *writer = result_writer_new(sink, &result->frame);
  bool copied = writer != NULL;
  for (const Node *node = result->tree.root; copied && node; node = node_after(node))
    if (!node->first && is_handed_over(node))
      copied = copy_leaf(result, node, result_writer_report(writer));
  copied = copied && !result_writer_finish(writer, NULL);
  const char *fault = result->failed ? damaged : "the result could not be copied";
  result_writer_free(writer);
  result_close(result);
  return copied ? NULL : fault;
}
