#include "result/reader.h"

#include <math.h>
#include <stdlib.h>

#include "base/vector.h"
#include "result/packed.h"

/* The one NAN that report_with_gaps() writes. Anything else that is not finite is damage. */
static bool is_gap(double number) {
  static const double GAP = NAN;
  uint64_t bits, gap;
  memcpy(&bits, &number, sizeof bits);
  memcpy(&gap, &GAP, sizeof gap);
  return bits == gap;
}

/* What is left of the trailer. Reading past its end gives zeros and marks it damaged. */
typedef struct {
  const char *at;
  size_t left;
  bool damaged;
} Trailer;

static const char *take(Trailer *trailer, uint64_t size) {
  trailer->damaged |= size > trailer->left;
  if (trailer->damaged)
    return NULL;
  trailer->at += size;
  trailer->left -= size;
  return trailer->at - size;
}

static uint64_t take_word(Trailer *trailer) {
  const char *bytes = take(trailer, PACKED_WORD);
  return bytes ? packed_word(bytes) : 0;
}

static double take_number(Trailer *trailer) {
  uint64_t word = take_word(trailer);
  double number;
  memcpy(&number, &word, sizeof number);
  trailer->damaged |= !isfinite(number) && !is_gap(number);
  return number;
}

static const char *take_string(Trailer *trailer) {
  uint64_t size = take_word(trailer);
  const char *text = take(trailer, size);
  if (text && size && text[size - 1] == '\0')
    return text;
  trailer->damaged = true;
  return "";
}

/* Blocks lie between the header and `end`. */
static bool take_array(Trailer *trailer, uint64_t end, Node *array) {
  array->rows = take_word(trailer);
  array->columns = take_word(trailer);
  uint64_t precision = take_word(trailer);
  size_t count = size_mul(array->rows, array->columns);
  if (count > end / PACKED_WORD || array->rows > UINT32_MAX + end ||
      precision > DATE_MICROSECONDS || (array->kind == NODE_LIST && array->columns != 1))
    return false;
  array->precision = (DatePrecision)precision;
  for (size_t first = 0; first < count; first += PACKED_BLOCK_NUMBERS) {
    uint64_t offset = take_word(trailer), stored = htole64(offset);
    size_t size = size_min(count - first, PACKED_BLOCK_NUMBERS) * PACKED_WORD;
    if (offset < PACKED_HEADER || offset > end || size > end - offset)
      return false;
    buffer_append(&array->blocks, &stored, sizeof stored);
  }
  return !array->blocks.failed;
}

static bool take_record(Trailer *trailer, uint64_t end, Tree *tree) {
  uint64_t kind = take_word(trailer);
  Node *node;
  if (kind > NODE_JSON || tree_reach(tree, take_string(trailer), &node) || node->kind != NODE_NULL)
    return false;
  node->kind = (NodeKind)kind;
  if (kind == NODE_TEXT || kind == NODE_JSON)
    return (node->text = strdup(take_string(trailer))) != NULL;
  if (kind == NODE_NUMBER || kind == NODE_FLAG)
    node->number = take_number(trailer);
  return !node_is_array(node) || take_array(trailer, end, node);
}

static bool parse_trailer(Result *result, Trailer trailer, uint64_t end) {
  result->name = strdup(take_string(&trailer));
  if (!result->name)
    return false;
  result->frame.name = result->name[0] ? result->name : NULL;
  result->frame.dated = take_word(&trailer) != 0;
  result->frame.epoch = take_number(&trailer);
  result->frame.unit_seconds = take_number(&trailer);
  while (trailer.left && !trailer.damaged)
    if (!take_record(&trailer, end, &result->tree))
      return false;
  return !trailer.damaged && result->tree.root;
}

static bool load(Result *result) {
  ByteSource source = result->source;
  char header[PACKED_HEADER], footer[PACKED_FOOTER];
  if (source.size < PACKED_HEADER + PACKED_FOOTER)
    return false;
  uint64_t end = source.size - PACKED_FOOTER;
  if (!source.read(source.self, 0, header, sizeof header) ||
      !source.read(source.self, end, footer, sizeof footer) ||
      memcmp(header, PACKED_MAGIC, PACKED_WORD) != 0 ||
      packed_word(header + PACKED_WORD) != PACKED_VERSION ||
      memcmp(footer + 2 * PACKED_WORD, PACKED_MAGIC, PACKED_WORD) != 0)
    return false;
  uint64_t start = packed_word(footer);
  if (start < PACKED_HEADER || start >= end)
    return false;
  size_t size = end - start;
  char *bytes = malloc(size);
  bool loaded = bytes && source.read(source.self, start, bytes, size) &&
                hash_bytes(HASH_START, bytes, size) == packed_word(footer + PACKED_WORD) &&
                parse_trailer(result, (Trailer){.at = bytes, .left = size}, start);
  free(bytes);
  return loaded;
}

Result *result_open(ByteSource source) {
  Result *result = calloc(1, sizeof *result);
  if (!result)
    return NULL;
  result->source = source;
  if (load(result) && (result->values = node_to_json(result->tree.root)))
    return result;
  result_close(result);
  return NULL;
}

void result_close(Result *result) {
  if (!result)
    return;
  cJSON_Delete(result->values);
  tree_free(&result->tree);
  free(result->name);
  free(result);
}

const cJSON *result_values(const Result *result) {
  return result->values;
}

const ResultFrame *result_frame(const Result *result) {
  return &result->frame;
}

const Node *result_node(const Result *result, const char *path) {
  return tree_child(&result->tree, result->tree.root, path);
}

const char *result_text(const Result *result, const Node *parent, const char *name,
                        const char *fallback) {
  const Node *node = tree_child(&result->tree, parent, name);
  return node_is(node, NODE_TEXT) ? node->text : fallback;
}

double result_number(const Result *result, const Node *parent, const char *name, double fallback) {
  const Node *node = tree_child(&result->tree, parent, name);
  return node_is(node, NODE_NUMBER) ? node->number : fallback;
}

bool result_shape(const Result *result, const char *path, size_t *rows, size_t *columns) {
  const Node *array = result_node(result, path);
  if (!node_is_array(array))
    return false;
  *rows = array->rows;
  *columns = array->columns;
  return true;
}

static bool read_blocks(ByteSource source, const Node *array, size_t first, size_t count,
                        double *values) {
  while (count) {
    size_t block = first / PACKED_BLOCK_NUMBERS, inside = first % PACKED_BLOCK_NUMBERS;
    size_t taken = size_min(count, PACKED_BLOCK_NUMBERS - inside);
    uint64_t offset = packed_word(array->blocks.data + block * PACKED_WORD) + inside * PACKED_WORD;
    if (!source.read(source.self, offset, values, taken * PACKED_WORD))
      return false;
    packed_reorder(values, taken);
    for (size_t i = 0, doubtful = vector_finite(taken, values) ? 0 : taken; i < doubtful; i++)
      if (!isfinite(values[i]) && !is_gap(values[i]))
        return false;
    first += taken;
    values += taken;
    count -= taken;
  }
  return true;
}

bool array_read(Result *result, const Node *array, size_t first, size_t count, double *values) {
  bool read = node_is_array(array) && size_add(first, count) <= array->rows * array->columns &&
              read_blocks(result->source, array, first, count, values);
  result->failed |= !read;
  return read;
}

bool result_read(Result *result, const char *path, size_t first, size_t count, double *values) {
  return array_read(result, result_node(result, path), first, count, values);
}

void cursor_load(Cursor *cursor, Result *result, const Node *array, size_t index) {
  size_t total = array->rows * array->columns;
  cursor->array = array;
  cursor->first = index;
  cursor->count = index < total ? size_min(total - index, CURSOR_NUMBERS) : 1;
  if (!array_read(result, array, index, cursor->count, cursor->values))
    memset(cursor->values, 0, sizeof cursor->values);
}

static bool to_size(double number, size_t *size) {
  bool fits = number >= 0 && number < 0x1p53;
  *size = fits ? (size_t)number : 0;
  return fits;
}

/* Leaves `values` as they are if there is no such list. Returns how many were read. */
static size_t read_per_axis(Result *result, const Node *entry, const char *name,
                            double values[MOST_AXES]) {
  const Node *list = tree_child(&result->tree, entry, name);
  if (!node_is(list, NODE_LIST) || list->rows > MOST_AXES)
    return 0;
  return array_read(result, list, 0, list->rows, values) ? list->rows : 0;
}

bool result_variable(Result *result, const Node *entry, ResultVariable *variable) {
  *variable = (ResultVariable){.name = result_text(result, entry, "name", NULL),
                               .units = result_text(result, entry, "units", NULL),
                               .spacing = {1, 1, 1}};
  double shape[MOST_AXES] = {result_number(result, entry, "size", -1), 1, 1};
  if (!variable->name || !to_size(shape[0], &variable->size) ||
      !to_size(result_number(result, entry, "offset", -1), &variable->offset))
    return false;
  variable->rank = size_max(read_per_axis(result, entry, "shape", shape), variable->size > 1);
  read_per_axis(result, entry, "origin", variable->origin);
  read_per_axis(result, entry, "spacing", variable->spacing);
  return to_size(shape[0], &variable->shape[0]) && to_size(shape[1], &variable->shape[1]) &&
         to_size(shape[2], &variable->shape[2]) &&
         size_mul(size_mul(variable->shape[0], variable->shape[1]), variable->shape[2]) ==
             variable->size &&
         !result->failed;
}
