/* The tree of a result, as its writer builds it and its reader finds it again. An array's node
 * says where its numbers are, and does not hold them. */
#ifndef RESULT_TREE_H
#define RESULT_TREE_H

#include "util/buffer.h"
#include "util/date.h"

/* The values are stored in packed results. */
typedef enum {
  NODE_NULL, /* not set yet, or a place in a list that was skipped */
  NODE_OBJECT,
  NODE_SEQUENCE, /* a list of nodes */
  NODE_NUMBER,
  NODE_FLAG,
  NODE_TEXT,
  NODE_LIST, /* an array with one column */
  NODE_TABLE,
  NODE_JSON, /* any value, as its text */
} NodeKind;

typedef struct Node Node;
struct Node {
  NodeKind kind;
  Node *parent, *first, *last, *next;
  size_t children;

  double number; /* in a list of times that is being written, the latest instant */
  char *text;

  size_t rows, columns;
  Buffer blocks;           /* the offset of each, as it is stored */
  Buffer unwritten;        /* the writer's: numbers that do not fill a block yet */
  DatePrecision precision; /* that a list of times needs */

  Node *same_bucket;
  Node *followed_by; /* what tree_reach() gave after this, the last time */
  const char *name;  /* the last segment of the path */
  char path[];
};

/* Zero is an empty tree. */
typedef struct {
  Node *root, *reached;
  Node **buckets;
  size_t bucket_count, node_count;
} Tree;

enum { TREE_PATH_SIZE = 256 };

void tree_free(Tree *tree);
/* Finds a node, or adds it as NODE_NULL with its parents. Returns NULL, or why it cannot. */
const char *tree_reach(Tree *tree, const char *path, Node **node);
/* NULL if there is none, or no parent. The name may be a path. */
const Node *tree_child(const Tree *tree, const Node *parent, const char *name);
/* The node after this one when parents go before their children, or NULL. */
Node *node_after(const Node *node);

static inline bool node_is_array(const Node *node) {
  return node && (node->kind == NODE_LIST || node->kind == NODE_TABLE);
}

static inline bool node_is(const Node *node, NodeKind kind) {
  return node && node->kind == kind;
}

/* Whether it is a list that a dated result shows as dates too. */
bool node_holds_times(const Node *node);
/* Whether it is "handover" or below it. */
bool node_is_handover(const Node *node);

/* Without the arrays that have numbers, but for short lists that a writer still holds. NULL if
 * memory ran out. */
cJSON *node_to_json(const Node *node);

#endif
