/* Multilinear interpolation on a grid. */
#ifndef OBSERVE_INTERPOLATE_H
#define OBSERVE_INTERPOLATE_H

#include "grid/spatial_index.h"

/* For each place, the 2, 4 or 8 points around it and their weights. Masked points are dropped and
 * the weights of the rest rescaled. */
typedef struct {
  size_t *points;
  double *weights;
  bool *unreached; /* set for a place outside the grid, or with no weight left */
} Stencils;

/* A `computed` field need not vanish where its variables do, so it is extrapolated to a zero
 * boundary. */
Status interpolation_stencils(Context *context, const Grid *grid, bool computed, size_t count,
                              const Coordinates *places, Stencils stencils);
/* Says why a place is unreached. */
Status interpolation_refuse(Context *context, const char *pointer, const Grid *grid,
                            const Coordinates *place);

#endif
