#include <stdio.h>
#include <stdlib.h>

#include "result/packed.h"
#include "result/result.h"
#include "result/tree.h"

struct ResultWriter {
  Report report;
  ByteSink sink;
  ResultFrame frame;
  Tree tree;
  uint64_t written;
  bool has_fine_times; /* some list has had two times within a millisecond */
  char fault[512];     /* the first, after which nothing is written */
  char name[];
};

static void fail(ResultWriter *writer, const char *fault) {
  if (fault && !writer->fault[0])
    snprintf(writer->fault, sizeof writer->fault, "%s", fault);
}

static const char *fault_of(const ResultWriter *writer) {
  return writer->fault[0] ? writer->fault : NULL;
}

static void add_word(Buffer *buffer, uint64_t word) {
  word = htole64(word);
  buffer_append(buffer, &word, sizeof word);
}

static void add_number(Buffer *buffer, double number) {
  packed_reorder(&number, 1);
  buffer_append(buffer, &number, sizeof number);
}

static void add_string(Buffer *buffer, const char *text) {
  add_word(buffer, strlen(text) + 1);
  buffer_append(buffer, text, strlen(text) + 1);
}

/* The header waits for the first bytes after it, so that a run that fails early writes nothing. */
static void write_out(ResultWriter *writer, const Buffer *bytes) {
  fail(writer, bytes->failed ? "out of memory" : NULL);
  if (!fault_of(writer) && writer->written == PACKED_HEADER) {
    const char header[PACKED_HEADER] = PACKED_MAGIC "\1";
    fail(writer, writer->sink.write(writer->sink.self, header, sizeof header));
  }
  if (!fault_of(writer))
    fail(writer, writer->sink.write(writer->sink.self, bytes->data, bytes->size));
  writer->written += bytes->size;
}

static void write_block(ResultWriter *writer, Node *array) {
  add_word(&array->blocks, writer->written);
  fail(writer, array->blocks.failed ? "out of memory" : NULL);
  packed_reorder(array->unwritten.data, array->unwritten.size / PACKED_WORD);
  write_out(writer, &array->unwritten);
  array->unwritten.size = 0;
}

static void add_numbers(ResultWriter *writer, Node *array, const double *values, size_t count) {
  while (count && !fault_of(writer)) {
    size_t taken = size_min(count, PACKED_BLOCK_NUMBERS - array->unwritten.size / PACKED_WORD);
    buffer_append(&array->unwritten, values, taken * PACKED_WORD);
    if (array->unwritten.size == PACKED_BLOCK_BYTES || array->unwritten.failed)
      write_block(writer, array);
    values += taken;
    count -= taken;
  }
}

static const char *extend_array(ResultWriter *writer, Node *array, const Item *item) {
  NodeKind kind = item->kind == ITEM_ROW ? NODE_TABLE : NODE_LIST;
  size_t columns = kind == NODE_TABLE ? item->count : 1;
  if (array->kind == NODE_SEQUENCE && kind == NODE_LIST && item->count == 0)
    return NULL;
  bool fresh = array->kind == NODE_NULL || (array->kind == NODE_LIST && array->rows == 0);
  if (!fresh && (array->kind != kind || array->columns != columns))
    return "an array does not continue as it began";
  array->kind = kind;
  array->columns = columns;
  array->rows += kind == NODE_TABLE ? 1 : item->count;
  const ResultFrame *frame = &writer->frame;
  for (size_t i = 0; frame->dated && i < item->count && node_holds_times(array); i++) {
    double instant = frame->epoch + item->values[i] * frame->unit_seconds;
    writer->has_fine_times |= (i || !fresh) && dates_need_microseconds(array->number, instant);
    DatePrecision needed = writer->has_fine_times ? DATE_MICROSECONDS : date_precision(instant);
    array->precision = needed > array->precision ? needed : array->precision;
    array->number = instant;
  }
  add_numbers(writer, array, item->values, item->count);
  return NULL;
}

static const char *set_value(Node *node, const Item *item) {
  if (node->first || node_is_array(node))
    return "a single value cannot replace several";
  char *text = item->kind == ITEM_TEXT ? strdup(item->text) : NULL;
  if (item->kind == ITEM_TEXT && !text)
    return "out of memory";
  free(node->text);
  node->text = text;
  node->number = item->number;
  node->kind = text ? NODE_TEXT : item->kind == ITEM_FLAG ? NODE_FLAG : NODE_NUMBER;
  return NULL;
}

static const char *put(void *self, const Item *item) {
  ResultWriter *writer = self;
  if (fault_of(writer))
    return writer->fault;
  Node *node = NULL;
  const char *fault = tree_reach(&writer->tree, item->path, &node);
  if (!fault && (item->kind == ITEM_LIST || item->kind == ITEM_ROW))
    fault = extend_array(writer, node, item);
  else if (!fault)
    fault = set_value(node, item);
  if (fault)
    snprintf(writer->fault, sizeof writer->fault, "%s (%s)", fault, item->path);
  return fault_of(writer);
}

ResultWriter *result_writer_new(ByteSink sink, const ResultFrame *frame) {
  const char *name = frame->name ? frame->name : "";
  ResultWriter *writer = calloc(1, sizeof *writer + strlen(name) + 1);
  if (!writer)
    return NULL;
  writer->report = (Report){.put = put, .self = writer};
  writer->sink = sink;
  writer->frame = *frame;
  writer->frame.name = memcpy(writer->name, name, strlen(name) + 1);
  writer->written = PACKED_HEADER;
  return writer;
}

const Report *result_writer_report(ResultWriter *writer) {
  return &writer->report;
}

const char *result_writer_json(ResultWriter *writer, const char *path, const char *json) {
  Node *node = NULL;
  if (!put(writer, &(Item){.kind = ITEM_TEXT, .path = path, .text = json}) &&
      !tree_reach(&writer->tree, path, &node))
    node->kind = NODE_JSON;
  return fault_of(writer);
}

static void add_record(Buffer *trailer, const Node *node) {
  add_word(trailer, node->kind);
  add_string(trailer, node->path);
  if (node->kind == NODE_NUMBER || node->kind == NODE_FLAG) {
    add_number(trailer, node->number);
  } else if (node->text) {
    add_string(trailer, node->text);
  } else if (node_is_array(node)) {
    add_word(trailer, node->rows);
    add_word(trailer, node->columns);
    add_word(trailer, node->precision);
    buffer_append(trailer, node->blocks.data, node->blocks.size);
  }
}

static char *summarise(const Tree *tree) {
  static const struct {
    const char *key, *part; /* NULL for the whole */
  } kept[] = {{"converged"},
              {"stop_reason"},
              {"iterations"},
              {"cost"},
              {"parameters"},
              {"scores"},
              {"diagnostics", "streams"},
              {"twin", "rmse"},
              {"warnings"},
              {"resources"}};
  Buffer text = {0};
  buffer_text(&text, "{");
  for (size_t i = 0; i < COUNT_OF(kept); i++) {
    const Node *node = tree_child(tree, tree->root, kept[i].key);
    if (kept[i].part)
      node = tree_child(tree, node, kept[i].part);
    if (!node)
      continue;
    cJSON *value = node_to_json(node);
    buffer_format(&text, "%s\"%s\":", text.size > 1 ? "," : "", kept[i].key);
    if (kept[i].part)
      buffer_format(&text, "{\"%s\":", kept[i].part);
    text.failed |= !value;
    buffer_json(&text, value);
    buffer_text(&text, kept[i].part ? "}" : "");
    cJSON_Delete(value);
  }
  buffer_text(&text, "}");
  return buffer_take(&text);
}

const char *result_writer_finish(ResultWriter *writer, char **summary) {
  if (put(writer, &(Item){.kind = ITEM_LIST, .path = "warnings"}))
    return writer->fault;
  char *text = summary ? summarise(&writer->tree) : NULL;
  fail(writer, summary && !text ? "out of memory" : NULL);
  Buffer trailer = {0};
  add_string(&trailer, writer->name);
  add_word(&trailer, writer->frame.dated);
  add_number(&trailer, writer->frame.epoch);
  add_number(&trailer, writer->frame.unit_seconds);
  for (Node *node = writer->tree.root; node; node = node_after(node)) {
    if (node->unwritten.size)
      write_block(writer, node);
    if (!node->first)
      add_record(&trailer, node);
  }
  uint64_t checksum = hash_bytes(HASH_START, trailer.data, trailer.size);
  add_word(&trailer, writer->written);
  add_word(&trailer, checksum);
  buffer_text(&trailer, PACKED_MAGIC);
  write_out(writer, &trailer);
  buffer_free(&trailer);
  if (summary && !fault_of(writer))
    *summary = text;
  else
    free(text);
  return fault_of(writer);
}

void result_writer_free(ResultWriter *writer) {
  if (writer)
    tree_free(&writer->tree);
  free(writer);
}
