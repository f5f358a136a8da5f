/* Substitutes for the indexes i and j. A definition is an abbreviation: flux[i+1] is its text with
 * i+1 for i, so each field in it meets its own boundary. Binding to a grid is the last such step.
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
  return (int64_t)(along == ALONG_ROWS ? point / domain->columns : point % domain->columns);
}

/* The least and greatest coordinate that a subscript takes. */
static void find_reach(const Subscript *subscript, const Domain *domain, int64_t reach[2]) {
  reach[0] = reach[1] = 0;
  if (subscript->along != ALONG_NONE && !domain->points) {
    reach[1] = index_at(domain, subscript->along, domain->count - 1);
  } else if (subscript->along != ALONG_NONE) {
    for (size_t k = 0; k < domain->count; k++) {
      int64_t index = index_at(domain, subscript->along, domain->points[k]);
      reach[0] = k == 0 || index < reach[0] ? index : reach[0];
      reach[1] = index > reach[1] ? index : reach[1];
    }
  }
  reach[0] += subscript->shift;
  reach[1] += subscript->shift;
}

bool reads_outside(const Reference *reference, const Domain *domain, int64_t *coordinate) {
  for (const Subscript *at = reference->at; at < reference->at + 2; at++) {
    int64_t reach[2];
    if (at->boundary != BOUNDARY_NONE)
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

static NodeId fixed_load(Graph *graph, const Reference *reference) {
  size_t point = 0;
  for (size_t d = 0; d < 2; d++) {
    const Subscript *at = &reference->at[d];
    int64_t index = at->shift;
    if (at->boundary == BOUNDARY_PERIODIC)
      index = wrapped(index, at->points);
    if ((index < 0 || index >= at->points) && at->boundary != BOUNDARY_EDGE)
      return ZERO;
    index = index < 0 ? 0 : index < at->points ? index : at->points - 1;
    point = point * (size_t)at->points + (size_t)index;
  }
  return graph_load(graph, SPACE_STATE, reference->offset + point);
}

NodeId bind_load(Compiler *compiler, const char *place, NodeKey load, uint32_t domain) {
  Graph *graph = &compiler->graph;
  Subscript *at = load.reference.at;
  bool fixed = at[0].along == ALONG_NONE && at[1].along == ALONG_NONE;
  load.over = domain;
  if (!fixed && domain == DOMAIN_FREE)
    return graph_node(graph, load);
  const Domain *grid = &graph->domains[domain];
  int64_t coordinate;
  if (!compiler->scratch.status && reads_outside(&load.reference, grid, &coordinate))
    refuse_outside(compiler, place, &load, coordinate);
  if (fixed)
    return fixed_load(graph, &load.reference);
  load.origin = 0;
  if (!grid->points && follows(&at[0], ALONG_ROWS, grid->rows))
    load.reference.pattern = follows(&at[1], ALONG_COLUMNS, grid->columns)     ? PATTERN_IN_ORDER
                             : grid->rows == 1 && at[1].along == ALONG_COLUMNS ? PATTERN_LINE
                                                                               : PATTERN_ANY;
  if (grid->points && follows(&at[0], ALONG_ROWS, grid->rows) &&
      follows(&at[1], ALONG_COLUMNS, grid->columns))
    load.reference.pattern = PATTERN_LISTED;
  return graph_node(graph, load);
}

static void substitute(Subscript *subscript, const Subscript with[2]) {
  if (subscript->along == ALONG_NONE)
    return;
  subscript->shift += with[subscript->along].shift;
  subscript->along = with[subscript->along].along;
}

static NodeId bind_index(Graph *graph, NodeKey key, const Subscript with[2], uint32_t domain) {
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

NodeId bind_indexes(Compiler *compiler, const char *place, NodeId root, const Subscript with[2],
                    uint32_t domain) {
  Graph *graph = &compiler->graph;
  graph_begin_walk(graph);
  graph_walk(graph, root, true);
  EACH_WALKED (graph, id) {
    NodeKey key = graph->nodes[id].key;
    NodeId image;
    if (key.operation == OP_INDEX) {
      image = bind_index(graph, key, with, domain);
    } else if (key.operation == OP_LOAD) {
      substitute(&key.reference.at[0], with);
      substitute(&key.reference.at[1], with);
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
                       const size_t *points, size_t point_count, uint32_t *domain) {
  *domain = DOMAIN_SCALAR;
  if (!expression->dimensions)
    return expression->node;
  bool plane = expression->dimensions == 2;
  *domain =
      graph_domain(&compiler->graph, (Domain){.rows = plane ? expression->axes[0].points : 1,
                                              .columns = expression->axes[plane].points,
                                              .count = points ? point_count : expression->size,
                                              .points = points});
  Subscript with[2] = {{.along = plane ? ALONG_ROWS : ALONG_COLUMNS}, {.along = ALONG_COLUMNS}};
  return bind_indexes(compiler, place, expression->node, with, *domain);
}
