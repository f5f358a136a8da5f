#include "result/tree.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/json.h"

enum { MOST_SKIPPED_PLACES = 100000 };

static const char no_memory[] = "out of memory";

static Node **bucket_of(const Tree *tree, const char *path, size_t length) {
  return &tree->buckets[hash_bytes(HASH_START, path, length) % tree->bucket_count];
}

static Node *find(const Tree *tree, const char *path, size_t length) {
  Node *node = tree->buckets ? *bucket_of(tree, path, length) : NULL;
  while (node && (strncmp(node->path, path, length) != 0 || node->path[length]))
    node = node->same_bucket;
  return node;
}

Node *node_after(const Node *node) {
  if (node->first)
    return node->first;
  while (node && !node->next)
    node = node->parent;
  return node ? node->next : NULL;
}

static void enter_in_bucket(Tree *tree, Node *node) {
  Node **bucket = bucket_of(tree, node->path, strlen(node->path));
  node->same_bucket = *bucket;
  *bucket = node;
}

static bool make_room(Tree *tree) {
  if (tree->node_count < tree->bucket_count)
    return true;
  size_t count = 4 * tree->bucket_count + 127;
  Node **buckets = calloc(count, sizeof(Node *));
  if (!buckets)
    return false;
  free(tree->buckets);
  tree->buckets = buckets;
  tree->bucket_count = count;
  for (Node *node = tree->root; node; node = node_after(node))
    enter_in_bucket(tree, node);
  return true;
}

static Node *add(Tree *tree, Node *parent, const char *path, size_t length) {
  Node *node = make_room(tree) ? calloc(1, sizeof(Node) + length + 1) : NULL;
  if (!node)
    return NULL;
  memcpy(node->path, path, length);
  const char *slash = strrchr(node->path, '/');
  node->name = slash ? slash + 1 : node->path;
  node->parent = parent;
  enter_in_bucket(tree, node);
  tree->node_count++;
  if (!parent) {
    node->kind = NODE_OBJECT;
    return tree->root = node;
  }
  *(parent->last ? &parent->last->next : &parent->first) = node;
  parent->children++;
  return parent->last = node;
}

/* The segment ends at a slash or a NUL. */
static bool read_place(const char *segment, size_t length, size_t *place) {
  if (length > 9 || strspn(segment, "0123456789") != length || (length > 1 && *segment == '0'))
    return false;
  *place = strtoul(segment, NULL, 10);
  return true;
}

/* Readies the parent for a child of this name. */
static const char *prepare(Tree *tree, Node *parent, const char *segment, size_t length) {
  size_t place = 0;
  bool numbered = read_place(segment, length, &place);
  if (parent->kind == NODE_NULL || (parent->kind == NODE_LIST && !parent->rows && numbered))
    parent->kind = numbered ? NODE_SEQUENCE : NODE_OBJECT;
  if (parent->kind == NODE_OBJECT)
    return NULL;
  if (parent->kind != NODE_SEQUENCE || !numbered || place > parent->children + MOST_SKIPPED_PLACES)
    return "a path does not fit those before it";
  while (parent->children < place) {
    char path[TREE_PATH_SIZE + 24];
    int size = snprintf(path, sizeof path, "%s/%zu", parent->path, parent->children);
    if (!add(tree, parent, path, (size_t)size))
      return no_memory;
  }
  return NULL;
}

static const char *find_or_add(Tree *tree, const char *path, Node **node) {
  size_t length = strlen(path);
  if (length == 0 || length >= TREE_PATH_SIZE)
    return "a path is empty or too long";
  if ((*node = find(tree, path, length)))
    return NULL;
  /* Most new nodes have a parent already, so the search goes upwards. */
  Node *parent = NULL;
  size_t known = length;
  while (!parent && --known > 0)
    parent = path[known] == '/' ? find(tree, path, known) : NULL;
  if (!parent)
    parent = tree->root ? tree->root : add(tree, NULL, "", 0);
  for (size_t start = known ? known + 1 : 0, end; parent && start <= length; start = end + 1) {
    end = start + strcspn(path + start, "/");
    if (end == start)
      return "a path has an empty segment";
    const char *fault = prepare(tree, parent, path + start, end - start);
    if (fault)
      return fault;
    parent = add(tree, parent, path, end);
  }
  *node = parent;
  return parent ? NULL : no_memory;
}

/* Rows are written to the same few paths in turn. */
const char *tree_reach(Tree *tree, const char *path, Node **node) {
  Node *before = tree->reached;
  *node = before ? before->followed_by : NULL;
  const char *fault =
      *node && strcmp((*node)->path, path) == 0 ? NULL : find_or_add(tree, path, node);
  if (fault)
    return fault;
  if (before)
    before->followed_by = *node;
  tree->reached = *node;
  return NULL;
}

const Node *tree_child(const Tree *tree, const Node *parent, const char *name) {
  if (!parent)
    return NULL;
  char path[TREE_PATH_SIZE];
  int length = snprintf(path, sizeof path, "%s%s%s", parent->path, parent->parent ? "/" : "", name);
  return length < TREE_PATH_SIZE ? find(tree, path, (size_t)length) : NULL;
}

void tree_free(Tree *tree) {
  for (size_t i = 0; i < tree->bucket_count; i++) {
    for (Node *node = tree->buckets[i], *next; node; node = next) {
      next = node->same_bucket;
      free(node->text);
      buffer_free(&node->blocks);
      buffer_free(&node->unwritten);
      free(node);
    }
  }
  free(tree->buckets);
  *tree = (Tree){0};
}

bool node_holds_times(const Node *node) {
  return node->kind == NODE_LIST && strcmp(node->name, "time") == 0;
}

bool node_is_handover(const Node *node) {
  return strcmp(node->path, "handover") == 0 || strncmp(node->path, "handover/", 9) == 0;
}

static bool is_short_and_at_hand(const Node *list) {
  enum { LONGEST = 256 };
  return list->kind == NODE_LIST && list->rows <= LONGEST &&
         list->unwritten.size == list->rows * sizeof(double);
}

static cJSON *container_to_json(const Node *node) {
  bool object = node->kind == NODE_OBJECT;
  cJSON *json = object ? cJSON_CreateObject() : cJSON_CreateArray();
  for (const Node *child = node->first; json && child; child = child->next) {
    if (object && node_is_array(child) && child->rows && !is_short_and_at_hand(child))
      continue;
    cJSON *item = node_to_json(child);
    if (object ? cJSON_AddItemToObject(json, child->name, item) : cJSON_AddItemToArray(json, item))
      continue;
    cJSON_Delete(item);
    cJSON_Delete(json);
    return NULL;
  }
  return json;
}

cJSON *node_to_json(const Node *node) {
  switch (node->kind) {
  case NODE_OBJECT:
  case NODE_SEQUENCE:
    return container_to_json(node);
  case NODE_NUMBER:
    return cJSON_CreateNumber(node->number);
  case NODE_FLAG:
    return cJSON_CreateBool(node->number != 0);
  case NODE_TEXT:
    return cJSON_CreateString(node->text);
  case NODE_JSON:
    return json_parse(node->text);
  default:
    return !is_short_and_at_hand(node) ? cJSON_CreateNull()
           : !node->rows
               ? cJSON_CreateArray()
               : cJSON_CreateDoubleArray((const void *)node->unwritten.data, (int)node->rows);
  }
}
