#include "job/value.h"

#include <stdio.h>
#include <string.h>

enum {
  BLOCK_BYTES = 16384, /* about 200 values: most jobs need one block */
  LONGEST_KEY = 1000,  /* in a pointer */
};

size_t shape_count(const Shape *shape) {
  size_t count = 1;
  for (size_t d = 0; d < shape->dimensions; d++)
    count = size_mul(count, shape->extent[d]);
  return count;
}

void *tree_alloc(Tree *tree, size_t bytes) {
  if (bytes > BLOCK_BYTES / 8 || tree->context.status)
    return context_alloc(&tree->context, bytes, 1);
  bytes += -bytes % _Alignof(Value);
  if (bytes > tree->spare_bytes) {
    if (!(tree->spare = context_alloc(&tree->context, BLOCK_BYTES, 1)))
      return NULL;
    tree->spare_bytes = BLOCK_BYTES;
  }
  return tree->spare + (tree->spare_bytes -= bytes);
}

const char *tree_text(Tree *tree, const char *text, size_t length) {
  char *copy = tree_alloc(tree, length + 1);
  return copy ? memcpy(copy, text, length) : NULL;
}

Value *tree_add(Tree *tree, Value *parent, const char *key) {
  Value *value = tree_alloc(tree, sizeof *value);
  if (!value)
    return NULL;
  *value = (Value){.key = key, .parent = parent};
  if (!parent)
    return tree->root = value;
  *(parent->child ? &parent->last_child->next : &parent->child) = value;
  return parent->last_child = value;
}

bool tree_pack(Tree *tree, Value *value, Packed packed) {
  Packed *kept = tree_alloc(tree, sizeof packed);
  if (!kept)
    return false;
  *kept = packed;
  value->kind = VALUE_LIST;
  value->packed = kept;
  value->child = NULL;
  return true;
}

Value *member(const Value *object, const char *key) {
  Value *value = is_object(object) ? object->child : NULL;
  while (value && strcmp(value->key, key) != 0)
    value = value->next;
  return value;
}

size_t item_count(const Value *list) {
  size_t count = 0;
  EACH_ITEM (item, list)
    count++;
  return count;
}

void value_pointer(const Value *value, char *text, size_t size) {
  if (!value || !value->parent)
    return;
  value_pointer(value->parent, text, size);
  size_t at = strlen(text), index = 0;
  if (!value->key) {
    for (const Value *item = value->parent->child; item != value; item = item->next)
      index++;
    snprintf(text + at, size - at, "/%zu", index);
    return;
  }
  snprintf(text + at, size - at, "/");
  at++;
  for (const char *c = value->key; *c && c < value->key + LONGEST_KEY && at + 2 < size; c++)
    at += (size_t)snprintf(text + at, size - at, "%.*s", *c == '~' || *c == '/' ? 2 : 1,
                           *c == '~'   ? "~0"
                           : *c == '/' ? "~1"
                                       : c);
}
