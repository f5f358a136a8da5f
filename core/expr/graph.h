/* A graph of operations in which equal subexpressions are one node and constants are folded.
 * Operands come before their users, and no pass over the graph recurses. */
#ifndef EXPR_GRAPH_H
#define EXPR_GRAPH_H

#include "expr/operations.h"
#include "models/model.h"

typedef uint32_t NodeId;
/* ZERO also stands for an absent operand or derivative, and is the result after a fault. */
enum { ZERO, ONE, NO_NODE = INT32_MAX };

/* The arrays of a call. */
typedef enum {
  SPACE_STATE,
  SPACE_PARAMETERS,
  SPACE_STATE_CHANGE,     /* dx or x_bar */
  SPACE_PARAMETER_CHANGE, /* dp or p_bar */
  SPACE_OUTPUT,           /* y, dy or y_bar */
  SPACE_MODES,
  SPACE_BASE,
  SPACE_COUNT
} Space;

/* The layers are the outermost of three axes. */
enum { ALONG_NONE = -1, ALONG_ROWS, ALONG_COLUMNS, ALONG_LAYERS };

static inline int32_t along_of_axis(size_t axis, size_t dimensions) {
  return axis + 3 == dimensions ? ALONG_LAYERS : (int32_t)(axis + 2 - dimensions);
}

/* The coordinate `shift` + index number `along`, on an axis of `points` points. */
typedef struct {
  int32_t along;
  Boundary boundary;
  int64_t points, shift;
} Subscript;

/* Cases that are quicker to follow than subscripts in general. */
typedef enum {
  PATTERN_ANY,
  PATTERN_IN_ORDER, /* the domain's values lie one after another from `offset` */
  PATTERN_LINE,     /* a whole line reads a line, by at[1] */
  PATTERN_MASKED,   /* a neighbour that may lie behind a masked point */
  PATTERN_LISTED,   /* each listed point reads its own value */
} Pattern;

/* Where a value lies in its array. A line is a grid of one row, and a scalar needs only `offset`.
 */
typedef struct {
  size_t offset;
  Subscript at[MOST_AXES]; /* without layers, the last has no points */
  const bool *masked;      /* of the field; an index with this is 0 where it is masked, else 1 */
  Space space;
  Pattern pattern;
} Reference;

/* The points over which a field expression runs: a whole grid, or those listed. */
typedef struct {
  size_t layers, rows, columns, count;
  const size_t *points;
  size_t lists; /* if over 1, `points` has a list for each call->row */
} Domain;

/* In DOMAIN_FREE, `along` names the index i, j or k of a text that has not met its grid yet. */
enum { DOMAIN_SCALAR, DOMAIN_FREE, FIRST_DOMAIN };

enum { ON_STATE = 1, ON_PARAMETERS = 2, ON_TIME = 4 };

/* What makes a node itself. It is compared as bytes, so it has no padding. */
typedef struct {
  Operation operation;
  NodeId operands[3];
  uint32_t over;   /* the domain of a reference, or the one that a sum runs over */
  uint32_t origin; /* of a free reference: its place in `origins`, for messages */
  double constant;
  Reference reference; /* an input's or a curve's number is its offset; an index uses at[1] */
} NodeKey;

typedef struct {
  NodeKey key;
  uint32_t domain;
  uint32_t level;  /* how many sums must finish, one after another, before it can start */
  uint8_t depends; /* ON_STATE, ON_PARAMETERS, ON_TIME */
  bool nonlinear;  /* in the state */
  bool singular;   /* may be infinite or NaN at a finite state */

  /* The latest walk: its number, its list, and a result for each node. */
  uint8_t operands_seen;
  uint32_t walk;
  NodeId parent, previous, next, image;
} Node;

typedef struct {
  Context *context;
  Node *nodes;
  size_t count, capacity;
  NodeId *table; /* 2 capacity slots, holding ids + 1 */
  Domain *domains;
  size_t domain_count, domain_capacity;
  const char *place; /* blamed when the graph grows too large */
  uint32_t walk;
  NodeId first, last;
  size_t visits;
} Graph;

/* Makes room for one more item in an array from `context`. Returns the array, or NULL. */
void *grown(Context *context, void *items, size_t count, size_t *capacity, size_t size);

Status graph_init(Graph *graph, Context *context);
uint32_t graph_domain(Graph *graph, Domain domain);

/* The node with this key, as it stands. Adding a node may move `nodes`. */
NodeId graph_node(Graph *graph, NodeKey key);
NodeId graph_constant(Graph *graph, double value);
/* An arithmetic or library operation, simplified. */
NodeId graph_apply(Graph *graph, Operation operation, NodeId a, NodeId b, NodeId c);
/* A node like `key` over other operands, simplified. */
NodeId graph_rebuild(Graph *graph, NodeKey key, const NodeId operands[3]);
/* Curve number `curve` at x, on whichever piece holds x, or on the given piece. */
NodeId graph_curve(Graph *graph, size_t curve, bool held, NodeId x);
NodeId graph_curve_piece(Graph *graph, size_t curve, bool held, NodeId x, NodeId piece);
NodeId graph_time(Graph *graph);
/* A scalar of an array. */
NodeId graph_load(Graph *graph, Space space, size_t offset);
NodeId graph_sum(Graph *graph, uint32_t domain, NodeId a);

static inline NodeId graph_unary(Graph *graph, Operation operation, NodeId a) {
  return graph_apply(graph, operation, a, ZERO, ZERO);
}
static inline NodeId graph_binary(Graph *graph, Operation operation, NodeId a, NodeId b) {
  return graph_apply(graph, operation, a, b, ZERO);
}

/* A walk lists nodes from `first` to `last`, operands before users, each once and with ZERO for its
 * image. graph_walk() adds what `root` needs, leaving out scalars if `fields_only`. */
void graph_begin_walk(Graph *graph);
void graph_walk(Graph *graph, NodeId root, bool fields_only);
/* Begins a walk with all that the roots need. */
void graph_walk_all(Graph *graph, const NodeId *roots, size_t count);
#define EACH_WALKED(graph, id)                                                                     \
  for (NodeId id = (graph)->first; (id) != NO_NODE; (id) = (graph)->nodes[id].next)

/* From `outputs`, which are OP_STORE nodes, the nodes whose effects make up the derivative with
 * respect to `active` (ON_STATE, ON_PARAMETERS). Each returns an array and sets its length. */
NodeId *derive_tangent(Graph *graph, const NodeId *outputs, size_t *count, unsigned active);
NodeId *derive_adjoint(Graph *graph, const NodeId *outputs, size_t *count, unsigned active);
/* On periodic fields, replaces an adjoint's accumulations at neighbours by one at each point. */
void gather_accumulations(Graph *graph, NodeId *effects, size_t *count);
/* Leaves as the image of each node of the latest walk its derivative by one scalar of an array. */
void derive_by(Graph *graph, Space space, size_t offset);

#endif
