/* Tangent and adjoint as further graph. Both take their factors from one table of partial
 * derivatives, so each is exactly the other's transpose. */
#include "expr/graph.h"

static NodeId times(Graph *graph, NodeId a, NodeId b) {
  return graph_binary(graph, OP_MULTIPLY, a, b);
}

static NodeId over(Graph *graph, NodeId a, NodeId b) {
  return graph_binary(graph, OP_DIVIDE, a, b);
}

static NodeId plus(Graph *graph, NodeId a, NodeId b) {
  return graph_binary(graph, OP_ADD, a, b);
}

static NodeId minus(Graph *graph, NodeId a, NodeId b) {
  return graph_binary(graph, OP_SUBTRACT, a, b);
}

static bool is_plain_constant(const Node *node) {
  return node->key.operation == OP_CONSTANT && !node->singular;
}

/* A product in which zero wins, so that neither an untaken branch nor an overflow whose effect
 * vanishes, as in 1/(1 + exp(1000)), can spoil a derivative. */
static NodeId chain(Graph *graph, NodeId a, NodeId b) {
  if (a == ZERO || b == ZERO)
    return ZERO;
  const Node *first = &graph->nodes[a], *second = &graph->nodes[b];
  bool guard = (first->singular || second->singular) && !is_plain_constant(first) &&
               !is_plain_constant(second);
  return graph_binary(graph, guard ? OP_ZERO_WINS : OP_MULTIPLY, a, b);
}

/* 1 where a > b, 0 where a < b, and ½ at a tie. */
static NodeId share_above(Graph *graph, NodeId a, NodeId b) {
  NodeId half = graph_constant(graph, 0.5);
  return plus(graph, times(graph, half, graph_unary(graph, OP_SIGN, minus(graph, a, b))), half);
}

static NodeId power_partial(Graph *graph, NodeId result, NodeId a, NodeId b, size_t k) {
  if (k == 0)
    return graph_apply(graph, OP_IF, a, times(graph, b, over(graph, result, a)),
                       graph_binary(graph, OP_EQUAL, b, ONE));
  NodeId slope = times(graph, result, graph_unary(graph, OP_LOG, a));
  return graph_apply(graph, OP_IF, graph_binary(graph, OP_LESS, ZERO, a), slope, ZERO);
}

static NodeId angle_partial(Graph *graph, NodeId a, NodeId b, size_t k) {
  NodeId square = times(graph, a, a);
  NodeId inverse = over(graph, ONE, plus(graph, square, times(graph, b, b)));
  return chain(graph, k == 0 ? b : minus(graph, ZERO, a), inverse);
}

static NodeId arcsine_slope(Graph *graph, NodeId a) {
  NodeId square = times(graph, minus(graph, ONE, a), plus(graph, ONE, a));
  return graph_apply(graph, OP_IF, square, over(graph, ONE, graph_unary(graph, OP_SQRT, square)),
                     ZERO);
}

/* The derivative of a node with respect to its operand k. Where a finite value has an infinite
 * slope (a fractional power of 0, asin(1)) the slope is taken as 0: a state that is exactly 0 and
 * exactly known must not put ∞ × 0 into a method's matrices. */
static NodeId partial(Graph *graph, NodeId result, size_t k) {
  NodeKey key = graph->nodes[result].key;
  NodeId a = key.operands[0], b = key.operands[1];
  switch (key.operation) {
  case OP_ADD:
  case OP_SUM:
    return ONE;
  case OP_NEGATE:
    return graph_constant(graph, -1);
  case OP_SUBTRACT:
    return graph_constant(graph, k == 0 ? 1 : -1);
  case OP_MULTIPLY:
    return a != b ? key.operands[1 - k] : k == 0 ? plus(graph, a, a) : ZERO;
  case OP_DIVIDE:
    return k == 0 ? over(graph, ONE, b) : minus(graph, ZERO, over(graph, result, b));
  case OP_SQRT:
    return graph_apply(graph, OP_IF, a, over(graph, graph_constant(graph, 0.5), result), ZERO);
  case OP_ABS:
    return graph_unary(graph, OP_SIGN, a);
  case OP_MIN:
    return share_above(graph, key.operands[1 - k], key.operands[k]);
  case OP_MAX:
    return share_above(graph, key.operands[k], key.operands[1 - k]);
  case OP_IF:
    return k == 0 ? ZERO : graph_binary(graph, k == 1 ? OP_UNEQUAL : OP_EQUAL, a, ZERO);
  case OP_EXP:
    return result;
  case OP_LOG:
    return over(graph, ONE, a);
  case OP_SIN:
    return graph_unary(graph, OP_COS, a);
  case OP_COS:
    return minus(graph, ZERO, graph_unary(graph, OP_SIN, a));
  case OP_TAN:
    return plus(graph, ONE, times(graph, result, result));
  case OP_ATAN:
    return over(graph, ONE, plus(graph, ONE, times(graph, a, a)));
  case OP_TANH:
    return minus(graph, ONE, times(graph, result, result));
  case OP_SINH:
    return graph_unary(graph, OP_COSH, a);
  case OP_COSH:
    return graph_unary(graph, OP_SINH, a);
  case OP_ASIN:
    return arcsine_slope(graph, a);
  case OP_ACOS:
    return minus(graph, ZERO, arcsine_slope(graph, a));
  case OP_LOG10:
    return over(graph, graph_constant(graph, M_LOG10E), a);
  case OP_ERF:
    return times(graph, graph_constant(graph, M_2_SQRTPI),
                 graph_unary(graph, OP_EXP, minus(graph, ZERO, times(graph, a, a))));
  case OP_MOD:
    return k == 0 ? ONE : over(graph, minus(graph, result, a), b);
  case OP_ROW:
    key.operands[2] = ONE;
    return k == 0 ? graph_node(graph, key) : ZERO;
  case OP_CURVE:
    key.operation = OP_CURVE_SLOPE;
    return k == 0 ? graph_node(graph, key) : ZERO;
  case OP_ATAN2:
    return angle_partial(graph, a, b, k);
  case OP_POW:
    return power_partial(graph, result, a, b, k);
  default:
    return ZERO;
  }
}

static Space change_of(Space space) {
  return space == SPACE_STATE ? SPACE_STATE_CHANGE : SPACE_PARAMETER_CHANGE;
}

/* From the images of the operands. */
static NodeId chain_rule(Graph *graph, NodeId id) {
  NodeId total = ZERO;
  for (size_t k = 0; k < 3; k++) {
    NodeId change = graph->nodes[graph->nodes[id].key.operands[k]].image;
    if (change != ZERO)
      total = plus(graph, total, chain(graph, change, partial(graph, id, k)));
  }
  return total;
}

void derive_by(Graph *graph, Space space, size_t offset) {
  EACH_WALKED (graph, id) {
    const NodeKey *key = &graph->nodes[id].key;
    bool own = key->operation == OP_LOAD && key->reference.space == space &&
               key->reference.offset == offset;
    NodeId slope = own ? ONE : chain_rule(graph, id);
    graph->nodes[id].image = slope;
  }
}

static NodeId tangent_of(Graph *graph, NodeId id, unsigned active) {
  NodeKey key = graph->nodes[id].key;
  if (key.operation == OP_STORE) {
    key.operands[0] = graph->nodes[key.operands[0]].image;
    return graph_node(graph, key);
  }
  if (!(graph->nodes[id].depends & active))
    return ZERO;
  if (key.operation == OP_LOAD) {
    key.reference.space = change_of(key.reference.space);
    return graph_node(graph, key);
  }
  NodeId total = chain_rule(graph, id);
  return key.operation == OP_SUM ? graph_sum(graph, key.over, total) : total;
}

NodeId *derive_tangent(Graph *graph, const NodeId *outputs, size_t *count, unsigned active) {
  graph_walk_all(graph, outputs, *count);
  EACH_WALKED (graph, id) {
    NodeId tangent = tangent_of(graph, id, active);
    graph->nodes[id].image = tangent;
  }
  NodeId *effects = NEW(graph->context, NodeId, *count);
  for (size_t i = 0; effects && i < *count; i++)
    effects[i] = graph->nodes[outputs[i]].image;
  return effects;
}

/* A scalar that is used at every point of a domain collects the sum over it. */
static void contribute(Graph *graph, NodeId operand, uint32_t domain, NodeId amount) {
  if (domain != DOMAIN_SCALAR && graph->nodes[operand].domain == DOMAIN_SCALAR)
    amount = graph_sum(graph, domain, amount);
  NodeId total = plus(graph, graph->nodes[operand].image, amount);
  graph->nodes[operand].image = total;
}

static NodeId accumulation(Graph *graph, NodeKey load, NodeId amount) {
  const NodeKey *key = &graph->nodes[amount].key;
  bool negative = key->operation == OP_NEGATE;
  load.operation = negative ? OP_TAKE_FROM : OP_ADD_TO;
  load.operands[0] = negative ? key->operands[0] : amount;
  load.operands[1] = ONE;
  load.reference.space = change_of(load.reference.space);
  return graph_node(graph, load);
}

NodeId *derive_adjoint(Graph *graph, const NodeId *outputs, size_t *count, unsigned active) {
  graph_walk_all(graph, outputs, *count);
  NodeId *effects = NEW(graph->context, NodeId, graph->count);
  *count = 0;
  for (NodeId id = graph->last; effects && id != NO_NODE; id = graph->nodes[id].previous) {
    Node node = graph->nodes[id];
    if (!(node.depends & active))
      continue;
    if (node.key.operation == OP_STORE) {
      NodeKey seed = {.operation = OP_LOAD, .over = node.domain, .reference = node.key.reference};
      contribute(graph, node.key.operands[0], node.domain, graph_node(graph, seed));
    } else if (node.image == ZERO) {
      continue;
    } else if (node.key.operation == OP_LOAD) {
      effects[(*count)++] = accumulation(graph, node.key, node.image);
    } else {
      uint32_t domain = node.key.operation == OP_SUM ? node.key.over : node.domain;
      for (size_t k = 0; k < 3; k++)
        if (graph->nodes[node.key.operands[k]].depends & active)
          contribute(graph, node.key.operands[k], domain,
                     chain(graph, node.image, partial(graph, id, k)));
    }
  }
  return effects;
}
