/* A node's noise reaches a point by the shortest way through unmasked points, from the one nearest
 * to the node. Two breadth-first searches among the points in its reach, with the mask and without,
 * tell how much longer land makes that way. In open water nothing changes. */
#include <math.h>
#include <string.h>

#include "covariance/lattice.h"

#define UNREACHED UINT32_MAX

typedef struct {
  const Levels *levels;
  const Lattice *lattice;
  bool periodic[MOST_AXES];
  /* The entries of each node, and the point of each. */
  size_t *starts, *entries;
  uint32_t *points;
  /* For each horizontal point. */
  bool *in_reach, *masked;
  uint32_t *hops, *free_hops, *queue;
} HopSearch;

static void list_by_node(HopSearch *s) {
  const Lattice *lattice = s->lattice;
  for (size_t e = 0; e < lattice->starts[lattice->points]; e++)
    s->starts[lattice->nodes[e] + 2]++;
  for (size_t node = 2; node <= lattice->node_count; node++)
    s->starts[node] += s->starts[node - 1];
  for (size_t h = 0; h < lattice->points; h++)
    for (size_t e = lattice->starts[h]; e < lattice->starts[h + 1]; e++) {
      size_t at = s->starts[lattice->nodes[e] + 1]++;
      s->entries[at] = e;
      s->points[at] = (uint32_t)h;
    }
}

/* The point itself at an edge. */
static size_t neighbour(const HopSearch *s, size_t h, size_t along, bool forwards) {
  size_t points = s->levels->points[along], stride = along == ROWS ? s->levels->points[COLUMNS] : 1;
  size_t index = h / stride % points, next = (index + (forwards ? 1 : points - 1)) % points;
  bool wraps = forwards ? next <= index : next >= index;
  return wraps && !s->periodic[along] ? h : h + (next - index) * stride;
}

static void count_hops(const HopSearch *s, size_t seed, const bool *blocked, uint32_t *hops) {
  size_t end = 0;
  hops[s->queue[end++] = (uint32_t)seed] = 0;
  for (size_t at = 0; at < end; at++)
    for (size_t way = 0; way < 4; way++) {
      size_t next = neighbour(s, s->queue[at], way / 2 ? COLUMNS : ROWS, way % 2);
      if (s->in_reach[next] && hops[next] == UNREACHED && !(blocked && blocked[next]))
        hops[s->queue[end++] = (uint32_t)next] = hops[s->queue[at]] + 1;
    }
}

static void weaken(const HopSearch *s, size_t node, uint8_t *shares) {
  const float *weights = s->lattice->weights;
  size_t first = s->starts[node], end = s->starts[node + 1], seed = end, masked = 0;
  float peak = 0;
  for (size_t at = first; at < end; at++) {
    peak = fmaxf(peak, weights[s->entries[at]]);
    if (s->masked[s->points[at]])
      masked++;
    else if (seed == end || weights[s->entries[at]] > weights[s->entries[seed]])
      seed = at;
  }
  if (!masked || seed == end)
    return;
  for (size_t at = first; at < end; at++) {
    s->in_reach[s->points[at]] = true;
    s->hops[s->points[at]] = s->free_hops[s->points[at]] = UNREACHED;
  }
  count_hops(s, s->points[seed], s->masked, s->hops);
  count_hops(s, s->points[seed], NULL, s->free_hops);
  /* A hop's length in l, from how many points share the disc. */
  double hop = LATTICE_REACH * sqrt(M_PI / (double)(end - first));
  for (size_t at = first; at < end; at++) {
    size_t h = s->points[at], e = s->entries[at];
    s->in_reach[h] = false;
    if (s->hops[h] == s->free_hops[h])
      continue;
    double straight = sqrt(log((double)peak / weights[e]));
    double detour = hop * (double)(s->hops[h] - s->free_hops[h]);
    shares[e] = s->hops[h] == UNREACHED
                    ? 0
                    : (uint8_t)lround(UINT8_MAX * exp(-detour * (2 * straight + detour)));
  }
}

const uint8_t *lattice_around_land(Context *context, const Levels *levels, const Lattice *lattice) {
  size_t points = lattice->points, entries = lattice->starts[points];
  uint8_t *shares = NEW(context, uint8_t, size_mul(levels->points[LEVELS], entries));
  Mark mark = context_mark(context);
  HopSearch s = {.levels = levels,
                 .lattice = lattice,
                 .starts = NEW(context, size_t, lattice->node_count + 2),
                 .entries = NEW(context, size_t, entries),
                 .points = NEW(context, uint32_t, entries),
                 .in_reach = NEW(context, bool, points),
                 .masked = NEW(context, bool, points),
                 .hops = NEW(context, uint32_t, points),
                 .free_hops = NEW(context, uint32_t, points),
                 .queue = NEW(context, uint32_t, points)};
  if (context->status)
    return NULL;
  for (size_t k = ROWS; k <= COLUMNS; k++)
    s.periodic[k] = levels->axes[k] != NO_AXIS &&
                    levels->grid->axes[levels->axes[k]].boundary == BOUNDARY_PERIODIC;
  list_by_node(&s);
  memset(shares, UINT8_MAX, levels->points[LEVELS] * entries);
  for (size_t level = 0; level < levels->points[LEVELS]; level++) {
    for (size_t h = 0; h < points; h++)
      s.masked[h] = grid_masks(levels->grid, levels_point(levels, level, h));
    for (size_t node = points; node < lattice->node_count && !context_poll(context); node++)
      weaken(&s, node, shares + level * entries);
  }
  context_release(context, mark);
  return context->status ? NULL : shares;
}
