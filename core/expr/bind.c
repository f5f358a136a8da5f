/* Substitutes for the indexes i, j and k. A definition is an abbreviation: flux[i+1] is its text
 * with i+1 for i, so each field in it meets its own boundary. Binding to a grid is the last such
 * step.
 */
#include <stdio.h>

#include "expr/compiler.h"

static void refuse_outside(Compiler *compiler, const char *place, const NodeKey *load,
                           int64_t coordinate) {
  const Origin *origin = load->origin < compiler->first_origin
                             ? &compiler->scope->origins[load->origin]
                             : &compiler->origins[load->origin - compiler->first_origin];
  char within[160] = "";
  if (origin->definition)
    snprintf(within, sizeof within, " of the definition \"%s\"", origin->definition);
  context_reject(&compiler->scratch, place,
                 "column %zu%s: this reads \"%s\" at index %lld, which is outside it, and it has "
                 "no boundary (periodic, zero or edge)",
                 origin->column, within, origin->variable->name, (long long)coordinate);
}

static int64_t wrapped(int64_t coordinate, int64_t points) {
  return (coordinate % points + points) % points;
}

static int64_t index_at(const Domain *domain, int32_t along, size_t point) {
  size_t row = point / domain->columns;
  return (int64_t)(along == ALONG_LAYERS ? row / domain->rows
                   : along == ALONG_ROWS ? row % domain->rows
                                         : point % domain->columns);
}

/* The least and greatest coordinate that a subscript takes. */
static void find_reach(const Subscript *subscript, const Domain *domain, int64_t reach[2]) {
  reach[0] = reach[1] = 0;
  if (subscript->along != ALONG_NONE && !domain->points) {
    reach[1] = index_at(domain, subscript->along, domain->count - 1);
  } else if (subscript->along != ALONG_NONE) {
    for (size_t k = 0; k < domain->count * size_max(domain->lists, 1); k++) {
      int64_t index = index_at(domain, subscript->along, domain->points[k]);
      reach[0] = k == 0 || index < reach[0] ? index : reach[0];
      reach[1] = index > reach[1] ? index : reach[1];
    }
  }
  reach[0] += subscript->shift;
  reach[1] += subscript->shift;
}

bool reads_outside(const Reference *reference, const Domain *domain, int64_t *coordinate) {
  for (const Subscript *at = reference->at; at < reference->at + MOST_AXES; at++) {
    int64_t reach[2];
    if (at->boundary != BOUNDARY_NONE || !at->points)
      continue;
    find_reach(at, domain, reach);
    *coordinate = reach[0] < 0 ? reach[0] : reach[1];
    if (reach[0] < 0 || reach[1] >= at->points)
      return true;
  }
  return false;
}

static bool follows(const Subscript *subscript, int32_t along, size_t points) {
  return subscript->points == (int64_t)points && subscript->shift == 0 &&
         (subscript->along == along || (points == 1 && subscript->along == ALONG_NONE));
}

/* Whether each subscript is the domain's own index, and some are shifted. */
static bool reads_a_neighbour(const Subscript at[MOST_AXES], const Domain *domain) {
  const size_t points[MOST_AXES] = {domain->rows, domain->columns, domain->layers};
  bool own = true, shifted = false;
  for (int32_t d = 0; d < MOST_AXES; d++) {
    Subscript unshifted = at[d];
    unshifted.shift = at[d].along == d ? 0 : at[d].shift;
    own = own && (at[d].points ? follows(&unshifted, d, points[d]) : points[d] <= 1);
    shifted = shifted || at[d].shift;
  }
  return own && shifted;
}

static NodeId fixed_load(Graph *graph, const NodeKey *load) {
  const Reference *reference = &load->reference;
  size_t point = 0;
  for (size_t k = !reference->at[ALONG_LAYERS].points; k < MOST_AXES; k++) {
    const Subscript *at = &reference->at[k ? k - 1 : ALONG_LAYERS];
    int64_t index = at->shift;
    if (at->boundary == BOUNDARY_PERIODIC)
      index = wrapped(index, at->points);
    if ((index < 0 || index >= at->points) && at->boundary != BOUNDARY_EDGE)
      return ZERO;
    index = index < 0 ? 0 : index < at->points ? index : at->points - 1;
    point = point * (size_t)at->points + (size_t)index;
  }
  if (load->operation == OP_LOAD)
    return graph_load(graph, reference->space, reference->offset + point);
  return graph_node(graph,
                    (NodeKey){.operation = OP_ROW,
                              .operands = {load->operands[0], graph_constant(graph, (double)point)},
                              .reference.offset = reference->offset});
}

NodeId bind_load(Compiler *compiler, const char *place, NodeKey load, uint32_t domain) {
  Graph *graph = &compiler->graph;
  Subscript *at = load.reference.at;
  bool fixed = at[0].along == ALONG_NONE && at[1].along == ALONG_NONE &&
               (!at[2].points || at[2].along == ALONG_NONE);
  load.over = domain;
  if (!fixed && domain == DOMAIN_FREE)
    return graph_node(graph, load);
  const Domain *grid = &graph->domains[domain];
  int64_t coordinate;
  if (!compiler->scratch.status && reads_outside(&load.reference, grid, &coordinate))
    refuse_outside(compiler, place, &load, coordinate);
  if (fixed)
    return fixed_load(graph, &load);
  load.origin = 0;
  bool same_layer = at[2].points ? follows(&at[2], ALONG_LAYERS, grid->layers) : grid->layers <= 1;
  if (load.reference.masked && reads_a_neighbour(at, grid))
    load.reference.pattern = PATTERN_MASKED;
  else if (same_layer && !grid->points && follows(&at[0], ALONG_ROWS, grid->rows))
    load.reference.pattern = follows(&at[1], ALONG_COLUMNS, grid->columns) ? PATTERN_IN_ORDER
                             : grid->rows == 1 && !at[2].points && at[1].along == ALONG_COLUMNS
                                 ? PATTERN_LINE
                                 : PATTERN_ANY;
  if (same_layer && grid->points && follows(&at[0], ALONG_ROWS, grid->rows) &&
      follows(&at[1], ALONG_COLUMNS, grid->columns))
    load.reference.pattern = PATTERN_LISTED;
  return graph_node(graph, load);
}

static void substitute(Subscript *subscript, const Subscript with[MOST_AXES]) {
  if (subscript->along == ALONG_NONE)
    return;
  subscript->shift += with[subscript->along].shift;
  subscript->along = with[subscript->along].along;
}

static NodeId bind_index(Graph *graph, NodeKey key, const Subscript with[MOST_AXES],
                         uint32_t domain) {
  Subscript *index = &key.reference.at[1];
  if (with[index->along].boundary == BOUNDARY_PERIODIC && index->boundary != BOUNDARY_PERIODIC) {
    index->boundary = BOUNDARY_PERIODIC;
    index->points = with[index->along].points;
  }
  substitute(index, with);
  key.over = domain;
  if (index->along != ALONG_NONE)
    return graph_node(graph, key);
  bool periodic = index->boundary == BOUNDARY_PERIODIC;
  return graph_constant(graph,
                        (double)(periodic ? wrapped(index->shift, index->points) : index->shift));
}

static NodeId image_of(const Graph *graph, NodeId id) {
  return graph->nodes[id].domain == DOMAIN_FREE ? graph->nodes[id].image : id;
}

NodeId bind_indexes(Compiler *compiler, const char *place, NodeId root,
                    const Subscript with[MOST_AXES], uint32_t domain) {
  Graph *graph = &compiler->graph;
  graph_begin_walk(graph);
  graph_walk(graph, root, true);
  EACH_WALKED (graph, id) {
    NodeKey key = graph->nodes[id].key;
    NodeId image;
    if (key.operation == OP_INDEX) {
      image = bind_index(graph, key, with, domain);
    } else if (key.operation == OP_LOAD || key.operation == OP_ROW) {
      substitute(&key.reference.at[0], with);
      substitute(&key.reference.at[1], with);
      if (key.reference.at[2].points)
        substitute(&key.reference.at[2], with);
      image = bind_load(compiler, place, key, domain);
    } else {
      for (size_t k = 0; k < 3; k++)
        key.operands[k] = image_of(graph, key.operands[k]);
      image = graph_rebuild(graph, key, key.operands);
    }
    graph->nodes[id].image = image;
  }
  return compiler->scratch.status ? ZERO : image_of(graph, root);
}

NodeId bind_expression(Compiler *compiler, const char *place, const Expression *expression,
                       Domain listed, uint32_t *domain) {
  const Grid *grid = &expression->grid;
  Graph *graph = &compiler->graph;
  *domain = DOMAIN_SCALAR;
  if (!grid->dimensions)
    return expression->node;
  size_t points[MOST_AXES] = {1, 1, 1};
  Subscript with[MOST_AXES] = {{ALONG_COLUMNS}, {ALONG_COLUMNS}, {ALONG_COLUMNS}};
  for (size_t d = 0; d < grid->dimensions; d++) {
    with[d].along = along_of_axis(d, grid->dimensions);
    points[with[d].along] = grid->axes[d].points;
  }
  *domain = graph_domain(graph, (Domain){.layers = points[ALONG_LAYERS],
                                         .rows = points[ALONG_ROWS],
                                         .columns = points[ALONG_COLUMNS],
                                         .count = listed.points ? listed.count : expression->size,
                                         .points = listed.points,
                                         .lists = listed.points ? listed.lists : 0});
  NodeId bound = bind_indexes(compiler, place, expression->node, with, *domain);
  if (!grid->masked || listed.points)
    return bound;
  NodeKey unmasked = {.operation = OP_INDEX, .over = *domain, .reference.masked = grid->masked};
  return graph_apply(graph, OP_IF, graph_node(graph, unmasked), bound, ZERO);
}
