/* The adjoint of a stencil adds a(i) to u_bar[i + s] for each shift s. Around a ring that is the
 * same as adding Σ a(i − s) to u_bar[i], which writes each point once and lets the terms fuse. Each
 * a is then computed anew at its shift, so this is done only for sums and products. */
#include "expr/expr.h"
#include "expr/graph.h"

enum { MOST_REPEATED = 24 }; /* field nodes in one amount */

static bool is_ring_read(const Reference *read, const Reference *ring) {
  for (int32_t d = 0; d < MOST_AXES; d++) {
    const Subscript *at = &read->at[d];
    bool wraps = at->along == d && at->boundary == BOUNDARY_PERIODIC;
    bool flat = at->points <= 1 && at->shift == 0 &&
                (at->along == ALONG_NONE || at->along == d || !at->points);
    if (at->points != ring->at[d].points || !(wraps || flat))
      return false;
  }
  return !read->masked;
}

static bool is_on_ring(const Graph *graph, const NodeKey *effect) {
  return effect->over != DOMAIN_SCALAR && !graph->domains[effect->over].points &&
         is_ring_read(&effect->reference, &effect->reference) &&
         effect->reference.at[ALONG_ROWS].points == (int64_t)graph->domains[effect->over].rows &&
         effect->reference.at[ALONG_COLUMNS].points ==
             (int64_t)graph->domains[effect->over].columns &&
         size_max((size_t)effect->reference.at[ALONG_LAYERS].points, 1) ==
             size_max(graph->domains[effect->over].layers, 1);
}

/* Walks the amount's field nodes. */
static bool can_shift(Graph *graph, const NodeKey *effect) {
  size_t count = 0;
  graph_begin_walk(graph);
  graph_walk(graph, effect->operands[0], true);
  EACH_WALKED (graph, id) {
    const NodeKey *key = &graph->nodes[id].key;
    bool read = key->operation == OP_LOAD && (key->reference.pattern == PATTERN_IN_ORDER ||
                                              is_ring_read(&key->reference, &effect->reference));
    bool cheap = key->operation >= OP_COPY && key->operation <= OP_MULTIPLY;
    if ((!read && !cheap) || ++count > MOST_REPEATED)
      return false;
  }
  return true;
}

/* `read` at the point from which `target` is reached. */
static Reference shifted(Reference read, const Reference *target) {
  bool moved = false, in_order = read.pattern == PATTERN_IN_ORDER;
  for (size_t d = 0; d < MOST_AXES; d++) {
    int64_t shift = (in_order ? 0 : read.at[d].shift) - target->at[d].shift;
    read.at[d] = target->at[d];
    read.at[d].shift = read.at[d].points > 1 ? shift : 0;
    moved |= read.at[d].shift != 0;
  }
  bool line = target->at[ALONG_ROWS].points == 1 && !target->at[ALONG_LAYERS].points;
  read.pattern = !moved ? PATTERN_IN_ORDER : line ? PATTERN_LINE : PATTERN_ANY;
  return read;
}

static NodeId image_of(const Graph *graph, NodeId id) {
  return graph->nodes[id].domain == DOMAIN_SCALAR ? id : graph->nodes[id].image;
}

/* After can_shift(). */
static NodeId shifted_amount(Graph *graph, const NodeKey *effect) {
  EACH_WALKED (graph, id) {
    NodeKey key = graph->nodes[id].key;
    if (key.operation == OP_LOAD)
      key.reference = shifted(key.reference, &effect->reference);
    NodeId operands[] = {image_of(graph, key.operands[0]), image_of(graph, key.operands[1]), ZERO};
    NodeId image = graph_rebuild(graph, key, operands);
    graph->nodes[id].image = image;
  }
  return image_of(graph, effect->operands[0]);
}

static bool same_field(const NodeKey *a, const NodeKey *b) {
  return a->over == b->over && a->reference.space == b->reference.space &&
         a->reference.offset == b->reference.offset;
}

void gather_accumulations(Graph *graph, NodeId *effects, size_t *count) {
  NodeKey *sums = NULL;
  size_t kept = 0, fields = 0, capacity = 0;
  for (size_t i = 0; i < *count; i++) {
    NodeKey effect = graph->nodes[effects[i]].key;
    if (graph->count > EXPR_LARGEST / 2 || !is_on_ring(graph, &effect) ||
        !can_shift(graph, &effect)) {
      effects[kept++] = effects[i];
      continue;
    }
    size_t k = 0;
    while (k < fields && !same_field(&sums[k], &effect))
      k++;
    if (k == fields) {
      if (!(sums = grown(graph->context, sums, fields, &capacity, sizeof *sums)))
        return;
      sums[fields++] = (NodeKey){.operation = OP_ADD_TO,
                                 .operands = {ZERO, ONE},
                                 .over = effect.over,
                                 .reference = shifted(effect.reference, &effect.reference)};
    }
    sums[k].operands[0] = graph_binary(graph, effect.operation == OP_ADD_TO ? OP_ADD : OP_SUBTRACT,
                                       sums[k].operands[0], shifted_amount(graph, &effect));
  }
  for (size_t k = 0; k < fields; k++)
    effects[kept++] = graph_node(graph, sums[k]);
  *count = kept;
}
