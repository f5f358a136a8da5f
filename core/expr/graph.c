#include "expr/graph.h"

#include <string.h>

#include "expr/expr.h"

enum { MOST_VISITS = 20 * EXPR_LARGEST, LARGEST_UNROLLED_POWER = 16 };

_Static_assert(sizeof(Subscript) == 24 && sizeof(NodeKey) == 128, "a key has no padding");

void *grown(Context *context, void *items, size_t count, size_t *capacity, size_t size) {
  if (context->status)
    return NULL;
  if (count < *capacity)
    return items;
  size_t wanted = size_max(16, size_mul(2, count));
  void *larger = context_alloc(context, wanted, size);
  if (!larger)
    return NULL;
  if (count)
    memcpy(larger, items, count * size);
  context_free(context, items);
  *capacity = wanted;
  return larger;
}

static void refuse_size(Graph *graph) {
  context_reject(graph->context, graph->place,
                 "the expressions are too large: with their definitions and derivatives written "
                 "out they may hold %d operations",
                 EXPR_LARGEST);
}

static bool same_key(const NodeKey *a, const NodeKey *b) {
  return memcmp((const char *)a, (const char *)b, sizeof *a) == 0;
}

static NodeId *find_slot(const Graph *graph, const NodeKey *key) {
  uint64_t words[sizeof *key / 8], hash = 0;
  memcpy(words, key, sizeof words);
  for (size_t i = 0; i < COUNT_OF(words); i++) {
    hash = (hash ^ words[i]) * 0x9E3779B97F4A7C15u;
    hash ^= hash >> 32;
  }
  for (;; hash++) {
    NodeId *slot = &graph->table[hash & (2 * graph->capacity - 1)];
    if (!*slot || same_key(&graph->nodes[*slot - 1].key, key))
      return slot;
  }
}

static Status make_room(Graph *graph) {
  Context *context = graph->context;
  if (graph->count == EXPR_LARGEST)
    refuse_size(graph);
  if (context_poll(context) || graph->count < graph->capacity)
    return context->status;
  Node *nodes = grown(context, graph->nodes, graph->count, &graph->capacity, sizeof *nodes);
  if (!nodes)
    return context->status;
  graph->nodes = nodes;
  context_free(context, graph->table);
  graph->table = NEW(context, NodeId, 2 * graph->capacity);
  for (NodeId id = 0; graph->table && id < graph->count; id++)
    *find_slot(graph, &nodes[id].key) = id + 1;
  return context->status;
}

static bool keeps_affine(Operation operation, const bool on_state[3]) {
  switch (operation) {
  case OP_NEGATE:
  case OP_ADD:
  case OP_SUBTRACT:
  case OP_SUM:
  case OP_STORE:
    return true;
  case OP_MULTIPLY:
    return !on_state[0] || !on_state[1];
  case OP_DIVIDE:
    return !on_state[1];
  case OP_IF:
    return !on_state[0];
  default:
    return !on_state[0] && !on_state[1];
  }
}

static bool has_singularity(const Graph *graph, const NodeKey *key) {
  switch (key->operation) {
  case OP_CONSTANT:
    return !isfinite(key->constant);
  case OP_DIVIDE:
    return key->operands[1] == ZERO || graph->nodes[key->operands[1]].key.operation != OP_CONSTANT;
  case OP_SQRT:
  case OP_EXP:
  case OP_LOG:
  case OP_POW:
  case OP_SINH:
  case OP_COSH:
  case OP_ASIN:
  case OP_ACOS:
  case OP_LOG10:
  case OP_MOD:
    return true;
  default:
    return false;
  }
}

static Node describe(const Graph *graph, const NodeKey *key) {
  Node node = {.key = *key, .domain = key->over, .singular = has_singularity(graph, key)};
  bool on_state[3];
  for (size_t k = 0; k < 3; k++) {
    const Node *operand = &graph->nodes[key->operands[k]];
    node.domain = node.domain ? node.domain : operand->domain;
    node.level = operand->level > node.level ? operand->level : node.level;
    node.depends |= operand->depends;
    node.nonlinear |= operand->nonlinear;
    node.singular |= operand->singular;
    on_state[k] = operand->depends & ON_STATE;
  }
  node.nonlinear |= !keeps_affine(key->operation, on_state);
  if (key->operation == OP_LOAD && key->reference.space <= SPACE_PARAMETERS)
    node.depends = key->reference.space == SPACE_STATE ? ON_STATE : ON_PARAMETERS;
  if (key->operation == OP_TIME)
    node.depends = ON_TIME;
  if (key->operation == OP_SUM) {
    node.domain = DOMAIN_SCALAR;
    node.level++;
  }
  return node;
}

NodeId graph_node(Graph *graph, NodeKey key) {
  if (make_room(graph))
    return ZERO;
  NodeId *slot = find_slot(graph, &key);
  if (!*slot) {
    graph->nodes[graph->count] = describe(graph, &key);
    *slot = (NodeId)++graph->count;
  }
  return *slot - 1;
}

NodeId graph_constant(Graph *graph, double value) {
  return graph_node(graph, (NodeKey){.operation = OP_CONSTANT, .constant = value == 0 ? 0 : value});
}

Status graph_init(Graph *graph, Context *context) {
  *graph = (Graph){.context = context, .place = ""};
  graph_constant(graph, 0);
  graph_constant(graph, 1);
  graph->domains = grown(context, NULL, 0, &graph->domain_capacity, sizeof(Domain));
  if (graph->domains)
    graph->domains[DOMAIN_SCALAR] = (Domain){.rows = 1, .columns = 1, .count = 1};
  graph->domain_count = FIRST_DOMAIN;
  return context->status;
}

uint32_t graph_domain(Graph *graph, Domain domain) {
  for (uint32_t id = FIRST_DOMAIN; id < graph->domain_count; id++)
    if (memcmp(&graph->domains[id], &domain, sizeof domain) == 0)
      return id;
  Domain *domains = grown(graph->context, graph->domains, graph->domain_count,
                          &graph->domain_capacity, sizeof domain);
  if (!domains)
    return DOMAIN_SCALAR;
  graph->domains = domains;
  domains[graph->domain_count] = domain;
  return (uint32_t)graph->domain_count++;
}

static bool is_constant(const Graph *graph, NodeId id) {
  return graph->nodes[id].key.operation == OP_CONSTANT;
}

static NodeId plain(Graph *graph, Operation operation, NodeId a, NodeId b) {
  bool swap = (operation == OP_ADD || operation == OP_MULTIPLY) && a > b;
  return graph_node(graph,
                    (NodeKey){.operation = operation, .operands = {swap ? b : a, swap ? a : b}});
}

/* If *id is the negative of something, replaces it with that. */
static bool strip_sign(const Graph *graph, NodeId *id) {
  const NodeKey *key = &graph->nodes[*id].key;
  bool minus_one = key->operation == OP_CONSTANT && key->constant == -1;
  if (key->operation != OP_NEGATE && !minus_one)
    return false;
  *id = minus_one ? ONE : key->operands[0];
  return true;
}

static NodeId negative(Graph *graph, NodeId a) {
  if (is_constant(graph, a))
    return graph_constant(graph, -graph->nodes[a].key.constant);
  return strip_sign(graph, &a) ? a : plain(graph, OP_NEGATE, a, ZERO);
}

/* Signs move outwards, until a sum absorbs them. */
static NodeId signed_sum(Graph *graph, NodeId a, NodeId b, bool minus_b) {
  if (b == ZERO)
    return a;
  if (a == ZERO)
    return minus_b ? negative(graph, b) : b;
  minus_b ^= strip_sign(graph, &b);
  if (!minus_b && strip_sign(graph, &a))
    return plain(graph, OP_SUBTRACT, b, a);
  return plain(graph, minus_b ? OP_SUBTRACT : OP_ADD, a, b);
}

/* The sign of a scalar factor of a field stays where it costs least. */
static bool strip_factor_sign(const Graph *graph, NodeId *factor, NodeId other) {
  bool cheap = !graph->nodes[*factor].domain && graph->nodes[other].domain;
  return (!cheap || is_constant(graph, *factor)) && strip_sign(graph, factor);
}

static NodeId product(Graph *graph, NodeId a, NodeId b) {
  bool minus = strip_factor_sign(graph, &a, b);
  minus ^= strip_factor_sign(graph, &b, a);
  NodeId result = a == ONE ? b : b == ONE ? a : plain(graph, OP_MULTIPLY, a, b);
  return minus ? negative(graph, result) : result;
}

static NodeId power(Graph *graph, NodeId base, NodeId exponent) {
  double value = is_constant(graph, exponent) ? graph->nodes[exponent].key.constant : NAN;
  if (value == 0.5)
    return plain(graph, OP_SQRT, base, ZERO);
  if (value != floor(value) || fabs(value) > LARGEST_UNROLLED_POWER)
    return plain(graph, OP_POW, base, exponent);
  NodeId result = ONE;
  for (unsigned left = (unsigned)fabs(value); left; left /= 2) {
    if (left % 2)
      result = product(graph, result, base);
    if (left > 1)
      base = product(graph, base, base);
  }
  return value < 0 ? plain(graph, OP_DIVIDE, ONE, result) : result;
}

NodeId graph_apply(Graph *graph, Operation operation, NodeId a, NodeId b, NodeId c) {
  if (graph->context->status)
    return ZERO;
  const Node *nodes = graph->nodes;
  if (is_constant(graph, a) && is_constant(graph, b) && is_constant(graph, c))
    return graph_constant(graph, operation_value(operation, nodes[a].key.constant,
                                                 nodes[b].key.constant, nodes[c].key.constant));
  if (operation == OP_IF && is_constant(graph, a) && !isnan(nodes[a].key.constant))
    return a == ZERO ? c : b;
  switch (operation) {
  case OP_NEGATE:
    return negative(graph, a);
  case OP_ADD:
  case OP_SUBTRACT:
    return signed_sum(graph, a, b, operation == OP_SUBTRACT);
  case OP_MULTIPLY:
    return product(graph, a, b);
  case OP_POW:
    return power(graph, a, b);
  default:
    return graph_node(graph, (NodeKey){.operation = operation, .operands = {a, b, c}});
  }
}

NodeId graph_rebuild(Graph *graph, NodeKey key, const NodeId operands[3]) {
  if (key.operation >= OP_COPY)
    return graph_apply(graph, key.operation, operands[0], operands[1], operands[2]);
  memcpy(key.operands, operands, sizeof key.operands);
  return graph_node(graph, key);
}

NodeId graph_curve_piece(Graph *graph, size_t curve, bool held, NodeId x, NodeId piece) {
  return graph_node(graph, (NodeKey){.operation = OP_CURVE,
                                     .operands = {held ? ZERO : x, piece},
                                     .reference.offset = curve});
}

NodeId graph_curve(Graph *graph, size_t curve, bool held, NodeId x) {
  /* An x that does not move with the time is read as at the start of a step. */
  NodeId time = !held                               ? ZERO
                : graph->nodes[x].depends & ON_TIME ? graph_time(graph)
                                                    : graph_constant(graph, -DBL_MAX);
  NodeKey piece = {.operation = OP_PIECE, .operands = {x, time}, .reference.offset = curve};
  return graph_curve_piece(graph, curve, held, x, graph_node(graph, piece));
}

NodeId graph_time(Graph *graph) {
  return graph_node(graph, (NodeKey){.operation = OP_TIME});
}

NodeId graph_load(Graph *graph, Space space, size_t offset) {
  return graph_node(
      graph, (NodeKey){.operation = OP_LOAD, .reference = {.space = space, .offset = offset}});
}

NodeId graph_sum(Graph *graph, uint32_t domain, NodeId a) {
  if (a == ZERO)
    return ZERO;
  return graph_node(graph, (NodeKey){.operation = OP_SUM, .operands = {a}, .over = domain});
}

void graph_begin_walk(Graph *graph) {
  graph->walk++;
  graph->first = graph->last = NO_NODE;
}

static bool enter(Graph *graph, NodeId id, NodeId parent, bool fields_only) {
  Node *node = &graph->nodes[id];
  if (node->walk == graph->walk || (fields_only && node->domain == DOMAIN_SCALAR))
    return false;
  node->walk = graph->walk;
  node->parent = parent;
  node->operands_seen = 0;
  node->image = ZERO;
  graph->visits++;
  return true;
}

void graph_walk(Graph *graph, NodeId root, bool fields_only) {
  if (graph->visits > MOST_VISITS)
    refuse_size(graph);
  if (context_poll(graph->context) || !enter(graph, root, NO_NODE, fields_only))
    return;
  for (NodeId id = root; id != NO_NODE;) {
    Node *node = &graph->nodes[id];
    if (node->operands_seen < 3) {
      NodeId operand = node->key.operands[node->operands_seen++];
      if (enter(graph, operand, id, fields_only))
        id = operand;
      continue;
    }
    node->previous = graph->last;
    node->next = NO_NODE;
    *(graph->last == NO_NODE ? &graph->first : &graph->nodes[graph->last].next) = id;
    graph->last = id;
    id = node->parent;
  }
}

void graph_walk_all(Graph *graph, const NodeId *roots, size_t count) {
  graph_begin_walk(graph);
  for (size_t i = 0; i < count; i++)
    graph_walk(graph, roots[i], false);
}
