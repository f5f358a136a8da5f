/* Finds the points in a box. They are sorted into cells, so a search costs what it finds. */
#ifndef GRID_SPATIAL_INDEX_H
#define GRID_SPATIAL_INDEX_H

#include "grid/grid.h"

typedef struct {
  double at[MOST_AXES];
} Coordinates;

typedef struct {
  Coordinates low, high;
} Box;

typedef struct SpatialIndex SpatialIndex;

SpatialIndex *spatial_index_new(Context *context, size_t most_points);
double spatial_index_bytes(size_t most_points);

/* Sorts the points into cells of about the given widths, or wider if those would be too many. A
 * period of 0 is none. A point with NAN for a coordinate lies everywhere along that axis. Returns
 * the points' numbers in their new order. */
const size_t *spatial_index_fill(SpatialIndex *index, size_t count, const Coordinates *points,
                                 Coordinates periods, Coordinates widths);
/* Visits runs of that order which hold each point of the box once, and some near it. */
void spatial_index_search(const SpatialIndex *index, const Box *box,
                          void (*visit)(void *self, size_t first, size_t end), void *self);

#endif
