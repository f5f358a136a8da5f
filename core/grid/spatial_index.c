#include "grid/spatial_index.h"

#include <math.h>
#include <string.h>

/* Finer cells than this would mostly be empty. */
enum { CELLS_PER_POINT = 4, FEWEST_CELLS = 64 };

/* The cells of one axis, which cover the points' own range. */
typedef struct {
  double low, high, period;
  double density;      /* cells in a unit of length */
  size_t cells, slots; /* a further slot holds the points that lie everywhere */
} Ruler;

struct SpatialIndex {
  size_t capacity;
  Ruler rulers[MOST_AXES];
  size_t *starts, *cell_of, *order;
};

static size_t capacity_for(size_t points) {
  return size_add(size_mul(CELLS_PER_POINT, points), FEWEST_CELLS);
}

double spatial_index_bytes(size_t points) {
  return sizeof(SpatialIndex) + 8.0 * (double)capacity_for(points) + 16.0 * (double)points;
}

SpatialIndex *spatial_index_new(Context *context, size_t points) {
  SpatialIndex made = {.capacity = capacity_for(points),
                       .starts = NEW(context, size_t, size_add(capacity_for(points), 2)),
                       .cell_of = NEW(context, size_t, points),
                       .order = NEW(context, size_t, points)};
  return context_copy(context, &made, 1, sizeof made);
}

/* Into the period that begins at `from`. */
static double wrapped(double at, double from, double period) {
  return period == 0 || (at >= from && at < from + period)
             ? at
             : at - period * floor((at - from) / period);
}

/* A periodic axis is cut opposite the first point, so that a region across its seam stays whole. */
static Ruler ruler_over(size_t count, const Coordinates *points, size_t d, double period,
                        double *cut) {
  Ruler ruler = {.low = INFINITY, .high = -INFINITY, .period = period};
  for (size_t i = 0; i < count; i++) {
    double at = points[i].at[d];
    if (isnan(at)) {
      ruler.slots = 1;
      continue;
    }
    if (ruler.low > ruler.high)
      *cut = at - period / 2;
    at = wrapped(at, *cut, period);
    ruler.low = at < ruler.low ? at : ruler.low;
    ruler.high = at > ruler.high ? at : ruler.high;
  }
  return ruler;
}

static void choose_cells(SpatialIndex *index, Coordinates widths) {
  Ruler *rulers = index->rulers;
  double cells[MOST_AXES];
  for (size_t d = 0; d < MOST_AXES; d++)
    cells[d] = fmin(fmax(1, floor((rulers[d].high - rulers[d].low) / widths.at[d])),
                    rulers[d].high > rulers[d].low ? (double)index->capacity : 1);
  for (;;) {
    double total = 1;
    size_t most = 0;
    for (size_t d = 0; d < MOST_AXES; d++) {
      total *= cells[d] + (double)rulers[d].slots;
      most = cells[d] > cells[most] ? d : most;
    }
    if (total <= (double)index->capacity)
      break;
    cells[most] = floor(0.75 * cells[most]);
  }
  for (size_t d = 0; d < MOST_AXES; d++) {
    rulers[d].cells = (size_t)cells[d];
    rulers[d].slots += rulers[d].cells;
    rulers[d].density = cells[d] > 1 ? cells[d] / (rulers[d].high - rulers[d].low) : 0;
  }
}

static size_t nearest_cell(const Ruler *ruler, double at) {
  double cell = (at - ruler->low) * ruler->density;
  return !(cell > 0) ? 0 : cell >= (double)ruler->cells ? ruler->cells - 1 : (size_t)cell;
}

const size_t *spatial_index_fill(SpatialIndex *index, size_t count, const Coordinates *points,
                                 Coordinates periods, Coordinates widths) {
  Ruler *rulers = index->rulers;
  double cuts[MOST_AXES] = {0};
  for (size_t d = 0; d < MOST_AXES; d++)
    rulers[d] = ruler_over(count, points, d, periods.at[d], &cuts[d]);
  choose_cells(index, widths);
  size_t cells = rulers[0].slots * rulers[1].slots * rulers[2].slots, *starts = index->starts;
  /* A counting sort, in which starts[c + 1] moves from the start of cell c to its end. */
  memset(starts, 0, (cells + 2) * sizeof *starts);
  for (size_t i = 0; i < count; i++) {
    size_t cell = 0;
    for (size_t d = 0; d < MOST_AXES; d++) {
      double at = points[i].at[d];
      cell = cell * rulers[d].slots +
             (isnan(at) ? rulers[d].cells
                        : nearest_cell(&rulers[d], wrapped(at, cuts[d], rulers[d].period)));
    }
    starts[(index->cell_of[i] = cell) + 2]++;
  }
  for (size_t c = 2; c <= cells; c++)
    starts[c] += starts[c - 1];
  for (size_t i = 0; i < count; i++)
    index->order[starts[index->cell_of[i] + 1]++] = i;
  return index->order;
}

/* Runs of slots that rise and do not overlap: a range, its image one period on, and the last slot.
 */
typedef struct {
  size_t count, first[3], end[3];
} Runs;

static void add_run(Runs *runs, size_t first, size_t end) {
  if (runs->count && first <= runs->end[runs->count - 1]) {
    runs->end[runs->count - 1] = size_max(end, runs->end[runs->count - 1]);
    return;
  }
  runs->first[runs->count] = first;
  runs->end[runs->count++] = end;
}

static Runs runs_between(const Ruler *ruler, double low, double high) {
  Runs runs = {0};
  if (ruler->cells == 1 || !(high - low < (ruler->period != 0 ? ruler->period : INFINITY))) {
    add_run(&runs, 0, ruler->slots);
    return runs;
  }
  double shift = wrapped(high, ruler->low, ruler->period) - high;
  for (int image = 0; image < (ruler->period != 0 ? 2 : 1); image++) {
    double from = low + shift + image * ruler->period, to = high + shift + image * ruler->period;
    if (to >= ruler->low && from <= ruler->high)
      add_run(&runs, nearest_cell(ruler, from), nearest_cell(ruler, to) + 1);
  }
  if (ruler->slots > ruler->cells)
    add_run(&runs, ruler->cells, ruler->slots);
  return runs;
}

void spatial_index_search(const SpatialIndex *index, const Box *box,
                          void (*visit)(void *self, size_t first, size_t end), void *self) {
  const Ruler *rulers = index->rulers;
  Runs runs[MOST_AXES];
  for (size_t d = 0; d < MOST_AXES; d++)
    runs[d] = runs_between(&rulers[d], box->low.at[d], box->high.at[d]);
  for (size_t a = 0; a < runs[0].count; a++)
    for (size_t layer = runs[0].first[a]; layer < runs[0].end[a]; layer++)
      for (size_t b = 0; b < runs[1].count; b++)
        for (size_t row = runs[1].first[b]; row < runs[1].end[b]; row++) {
          const size_t *starts = index->starts + (layer * rulers[1].slots + row) * rulers[2].slots;
          for (size_t c = 0; c < runs[2].count; c++)
            if (starts[runs[2].first[c]] < starts[runs[2].end[c]])
              visit(self, starts[runs[2].first[c]], starts[runs[2].end[c]]);
        }
}
