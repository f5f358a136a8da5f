/* Writes a whole Runge-Kutta step of scalar equations into the graph. One tape then does what
 * would take four calls and the loops between them, and what does not change is computed once. */
#include "expr/compiler.h"

enum { STAGES = 4, LARGEST_UNROLLED = 2000 /* nodes */ };

static NodeId along(Graph *graph, NodeId from, NodeId factor, NodeId direction) {
  return graph_binary(graph, OP_ADD, from, graph_binary(graph, OP_MULTIPLY, factor, direction));
}

/* Leaves as each output's image its slope at another state and time. */
static void substitute(Graph *graph, const NodeId *state, NodeId time) {
  EACH_WALKED (graph, id) {
    NodeKey key = graph->nodes[id].key;
    NodeId image, *operands = key.operands;
    for (size_t k = 0; k < 3; k++)
      operands[k] = graph->nodes[operands[k]].image;
    if (key.operation == OP_LOAD && key.reference.space == SPACE_STATE)
      image = state[key.reference.offset];
    else if (key.operation == OP_TIME)
      image = time;
    else if (key.operation == OP_STORE)
      image = operands[0];
    else
      image = graph_rebuild(graph, key, operands);
    graph->nodes[id].image = image;
  }
}

/* In an order that makes the whole update two instructions. */
static NodeId weighted_total(Graph *graph, const NodeId slopes[STAGES]) {
  NodeId middle = graph_binary(graph, OP_ADD, slopes[1], slopes[2]);
  return graph_binary(graph, OP_ADD, along(graph, slopes[0], graph_constant(graph, 2), middle),
                      slopes[3]);
}

bool expr_unroll_rk4(Compiler *compiler) {
  static const double ahead[STAGES] = {0, 0.5, 0.5, 1};
  Graph *graph = &compiler->graph;
  size_t n = compiler->output_count;
  if (graph->domain_count > FIRST_DOMAIN || graph->count > LARGEST_UNROLLED)
    return false;
  NodeId *state = NEW(&compiler->scratch, NodeId, n),
         *slopes = NEW(&compiler->scratch, NodeId, n * STAGES);
  if (compiler->scratch.status)
    return false;
  NodeId h = graph_node(graph, (NodeKey){.operation = OP_LENGTH});
  NodeId start = graph_time(graph);
  walk_outputs(compiler);
  for (size_t s = 0; s < STAGES; s++) {
    NodeId lead = s ? graph_binary(graph, OP_MULTIPLY, graph_constant(graph, ahead[s]), h) : ZERO;
    for (size_t i = 0; i < n; i++) {
      NodeId slope = graph->nodes[compiler->outputs[i]].image,
             x = graph_load(graph, SPACE_STATE, i);
      state[i] = slope == ZERO ? x : along(graph, x, lead, slope);
    }
    substitute(graph, state, graph_binary(graph, OP_ADD, start, lead));
    for (size_t i = 0; i < n; i++)
      slopes[i * STAGES + s] = graph->nodes[compiler->outputs[i]].image;
  }
  NodeId sixth = graph_binary(graph, OP_DIVIDE, h, graph_constant(graph, 6));
  for (size_t i = 0; i < n; i++) {
    NodeKey store = graph->nodes[compiler->outputs[i]].key;
    NodeId x = graph_load(graph, SPACE_STATE, i),
           total = weighted_total(graph, slopes + i * STAGES);
    store.operands[0] = total == ZERO ? x : along(graph, x, sixth, total);
    compiler->outputs[i] = graph_node(graph, store);
  }
  compiler->unrolled = true;
  return true;
}

static NodeId carry(Graph *graph, NodeId store, Space space) {
  NodeKey key = graph->nodes[store].key;
  NodeId load = graph_load(graph, space, key.reference.offset);
  return graph_node(graph, (NodeKey){.operation = OP_CARRY, .operands = {key.operands[0], load}});
}

NodeId *unroll_carries(Compiler *compiler, const NodeId *stores, bool tangent, size_t *count) {
  size_t n = compiler->output_count;
  *count = (tangent ? 3 : 2) * n + 1;
  NodeId *effects = NEW(&compiler->scratch, NodeId, *count);
  if (!effects)
    return NULL;
  effects[*count - 1] = graph_node(&compiler->graph, (NodeKey){.operation = OP_REPEAT});
  for (size_t i = 0; i < n; i++) {
    effects[i] = stores[i];
    effects[n + i] = carry(&compiler->graph, compiler->outputs[i], SPACE_STATE);
    if (tangent)
      effects[2 * n + i] = carry(&compiler->graph, stores[i], SPACE_STATE_CHANGE);
  }
  return effects;
}

void expr_make_euler_step(Compiler *compiler) {
  compiler->euler = true;
}

NodeId *unroll_euler_step(Compiler *compiler, const NodeId *effects, size_t count) {
  Graph *graph = &compiler->graph;
  NodeId h = graph_node(graph, (NodeKey){.operation = OP_LENGTH});
  NodeId *scaled = NEW(&compiler->scratch, NodeId, count);
  for (size_t i = 0; scaled && i < count; i++) {
    NodeKey effect = graph->nodes[effects[i]].key;
    NodeKey base = {.operation = OP_LOAD, .over = effect.over, .reference = effect.reference};
    base.reference.space = SPACE_BASE;
    effect.operands[0] = effect.operation == OP_STORE
                             ? along(graph, graph_node(graph, base), h, effect.operands[0])
                             : graph_binary(graph, OP_MULTIPLY, h, effect.operands[0]);
    scaled[i] = graph_node(graph, effect);
  }
  return scaled;
}
