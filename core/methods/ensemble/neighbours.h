/* Finds the observations near some places of a grid, and their Gaspari-Cohn weights. */
#ifndef ENSEMBLE_NEIGHBOURS_H
#define ENSEMBLE_NEIGHBOURS_H

#include "base/lanes.h"
#include "models/model.h"

/* Distances at which the weight reaches zero. With a `vertical` of 0, levels play no part. */
typedef struct {
  double radius, vertical;
} Localization;

/* The observations with any weight in a strip: up to LANES places that lie close together. */
typedef struct {
  size_t count;
  size_t *index;
  double *weights; /* count × LANES, aligned to 64 bytes; 0 past the strip's end */
} Nearby;

typedef struct Neighbours Neighbours;

Neighbours *neighbours_new(Context *context, size_t most_values, Localization localization);
double neighbours_bytes(size_t most_values);

/* Takes each observation's site, or NULL for one to leave out. Geographic grids share their
 * coordinates, and so do others with the same number of axes; an observation of anything else has
 * weight 1 everywhere. Returns how many there are. */
size_t neighbours_sort(Neighbours *n, const Grid *grid, size_t count, const Site *const *sites);
/* The number of an observation, in an order that keeps neighbours together. */
size_t neighbours_in_order(const Neighbours *n, size_t position);
void neighbours_find(const Neighbours *n, size_t count, const Site *strip, Nearby *nearby);

#endif
