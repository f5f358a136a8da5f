#include "methods/ensemble/neighbours.h"

#include <math.h>

#include "base/vector.h"

enum { CELLS_PER_RADIUS = 4 };

/* An axis and its cells. A line is a grid of one row. */
typedef struct {
  size_t points, cells;
  double origin, spacing;
  double density; /* cells in a unit of length */
  double period;  /* 0 if the axis has ends */
} Ruler;

typedef struct {
  size_t index;
  double at[2]; /* from the origin, and within one period */
} Entry;

struct Neighbours {
  double radius;
  size_t dimensions;
  Ruler rulers[2];
  size_t *starts; /* of each cell's entries, then of those with no place, then the end */
  size_t *cell_of;
  Entry *entries;
};

double neighbours_bytes(size_t values, size_t points) {
  return sizeof(Neighbours) + 8.0 * points + (8.0 + sizeof(Entry)) * values;
}

Neighbours *neighbours_new(Context *context, size_t values, size_t points, double radius) {
  Neighbours made = {.radius = radius,
                     .starts = NEW(context, size_t, size_add(points, 3)),
                     .cell_of = NEW(context, size_t, values),
                     .entries = NEW(context, Entry, values)};
  return context_copy(context, &made, 1, sizeof made);
}

static Ruler ruler_of(const Axis *axis, double radius) {
  double points = (double)axis->points, extent = points * axis->spacing;
  double cells = fmax(1, fmin(points, floor(CELLS_PER_RADIUS * extent / radius)));
  return (Ruler){.points = axis->points,
                 .cells = (size_t)cells,
                 .origin = axis->origin,
                 .spacing = axis->spacing,
                 .density = cells / extent,
                 .period = axis->boundary == BOUNDARY_PERIODIC ? extent : 0};
}

static size_t nearest_cell(const Ruler *ruler, double at) {
  double cell = at * ruler->density;
  return cell <= 0 ? 0 : cell >= (double)ruler->cells ? ruler->cells - 1 : (size_t)cell;
}

static Entry entry_of(const Neighbours *n, size_t index, const Site *site) {
  Entry entry = {.index = index};
  for (size_t d = 0, first = 2 - n->dimensions; d < n->dimensions; d++) {
    const Ruler *ruler = &n->rulers[first + d];
    double at = site->at[d] - ruler->origin;
    if (ruler->period != 0 && (at < 0 || at >= ruler->period))
      at -= ruler->period * floor(at / ruler->period);
    entry.at[first + d] = at;
  }
  return entry;
}

static size_t cell_of_site(const Neighbours *n, const Site *site) {
  const Ruler *rows = &n->rulers[0], *columns = &n->rulers[1];
  if (!site->variable || site->variable->grid.dimensions != n->dimensions)
    return rows->cells * columns->cells;
  Entry entry = entry_of(n, 0, site);
  return nearest_cell(rows, entry.at[0]) * columns->cells + nearest_cell(columns, entry.at[1]);
}

void neighbours_sort(Neighbours *n, const Variable *grid, size_t count, const Site *const *sites) {
  static const Axis one_row = {.points = 1, .spacing = 1};
  n->dimensions = grid->grid.dimensions;
  n->rulers[0] = ruler_of(grid->grid.dimensions == 2 ? &grid->grid.axes[0] : &one_row, n->radius);
  n->rulers[1] = ruler_of(&grid->grid.axes[grid->grid.dimensions - 1], n->radius);
  size_t cells = n->rulers[0].cells * n->rulers[1].cells + 1;
  /* A counting sort, in which starts[c + 1] moves from the start of cell c to its end. */
  memset(n->starts, 0, (cells + 2) * sizeof *n->starts);
  for (size_t i = 0; i < count; i++)
    if (sites[i])
      n->starts[(n->cell_of[i] = cell_of_site(n, sites[i])) + 2]++;
  for (size_t c = 2; c <= cells; c++)
    n->starts[c] += n->starts[c - 1];
  for (size_t i = 0; i < count; i++)
    if (sites[i])
      n->entries[n->starts[n->cell_of[i] + 1]++] = entry_of(n, i, sites[i]);
}

/* `count` cells from `first`, going round if need be. */
typedef struct {
  size_t first, count;
} Span;

static Span cells_between(const Ruler *ruler, double low, double high) {
  if (ruler->period == 0) {
    size_t first = nearest_cell(ruler, low);
    return (Span){first, nearest_cell(ruler, high) - first + 1};
  }
  double cells = (double)ruler->cells, first = floor(low * ruler->density);
  double count = floor(high * ruler->density) - first + 1;
  if (!(count < cells))
    return (Span){0, ruler->cells};
  return (Span){(size_t)(first < 0 ? first + cells : first), (size_t)count};
}

INLINED double apart(double a, double b, double period) {
  double direct = fabs(a - b), around = fabs(period - direct);
  return around < direct ? around : direct;
}

/* Gaspari and Cohn's (4.10), which is 0 from z = 2. Its outer piece is factored, so that rounding
 * cannot make it negative. */
INLINED double taper(double z) {
  double rest = (2 - z + fabs(2 - z)) / 2, square = rest * rest;
  double inner = 1 + z * z * (-5.0 / 3 + z * (5.0 / 8 + z * (0.5 - z / 4)));
  double outer = square * square * (z * (2 * z + 4) - 1) / (24 * z + 1e-300);
  double is_inner = z <= 1;
  return is_inner * inner + (1 - is_inner) * outer;
}

typedef struct {
  double row, columns[LANES], used[LANES];
} Strip;

VECTORIZED static void weigh(const Neighbours *n, const Strip *strip, size_t first_cell,
                             size_t end_cell, Nearby *nearby) {
  double scale = 2 / n->radius, period = n->rulers[1].period;
  for (const Entry *entry = n->entries + n->starts[first_cell];
       entry < n->entries + n->starts[end_cell]; entry++) {
    double down = scale * apart(strip->row, entry->at[0], n->rulers[0].period), at = entry->at[1];
    double *weights = nearby->weights + nearby->count * LANES, total = 0;
#pragma omp simd reduction(+ : total)
    for (size_t l = 0; l < LANES; l++) {
      double across = scale * apart(strip->columns[l], at, period);
      double square = down * down + across * across;
      weights[l] = strip->used[l] * taper(sqrt(square < 4 ? square : 4));
      total += weights[l];
    }
    nearby->index[nearby->count] = entry->index;
    nearby->count += total > 0;
  }
}

void neighbours_find(const Neighbours *n, size_t first_point, size_t points, Nearby *nearby) {
  const Ruler *rows = &n->rulers[0], *columns = &n->rulers[1];
  size_t row = first_point / columns->points, column = first_point % columns->points;
  Strip strip = {.row = (double)row * rows->spacing};
  for (size_t l = 0; l < points; l++) {
    strip.columns[l] = (double)(column + l) * columns->spacing;
    strip.used[l] = 1;
  }
  Span down = cells_between(rows, strip.row - n->radius, strip.row + n->radius);
  Span across =
      cells_between(columns, strip.columns[0] - n->radius, strip.columns[points - 1] + n->radius);
  size_t end = across.first + across.count, unwrapped = size_min(end, columns->cells);
  nearby->count = 0;
  for (size_t i = down.first; i < down.first + down.count; i++) {
    size_t base = i % rows->cells * columns->cells;
    weigh(n, &strip, base + across.first, base + unwrapped, nearby);
    weigh(n, &strip, base, base + end - unwrapped, nearby);
  }
  size_t nowhere = rows->cells * columns->cells;
  for (size_t i = n->starts[nowhere]; i < n->starts[nowhere + 1]; i++) {
    vector_copy(LANES, strip.used, nearby->weights + nearby->count * LANES);
    nearby->index[nearby->count++] = n->entries[i].index;
  }
}
