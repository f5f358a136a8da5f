/* Finds the observations near the points of a grid, and their Gaspari-Cohn weights. Observations
 * are sorted into cells, so a search costs what it finds. */
#ifndef ENSEMBLE_NEIGHBOURS_H
#define ENSEMBLE_NEIGHBOURS_H

#include "base/lanes.h"
#include "models/model.h"

/* A strip is up to this many consecutive points of one row of a grid. */
/* The observations with any weight in a strip. */
typedef struct {
  size_t count;
  size_t *index;
  double *weights; /* count × LANES, aligned to 64 bytes; 0 past the strip's end */
} Nearby;

typedef struct Neighbours Neighbours;

Neighbours *neighbours_new(Context *context, size_t most_values, size_t most_points, double radius);
double neighbours_bytes(size_t most_values, size_t most_points);

/* Takes each observation's site, or NULL for one to leave out. Fields with the grid's number of
 * dimensions share its coordinates; an observation of anything else has weight 1 everywhere. */
void neighbours_sort(Neighbours *n, const Variable *grid, size_t count, const Site *const *sites);
void neighbours_find(const Neighbours *n, size_t first_point, size_t points, Nearby *nearby);

#endif
