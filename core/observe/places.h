/* A stream's `at`: a place for each of its rows, as coordinates by name. */
#ifndef OBSERVE_PLACES_H
#define OBSERVE_PLACES_H

#include "grid/spatial_index.h"

typedef struct {
  size_t count, rows; /* no coordinates means no `at` */
  const char *const *names;
  const double *values; /* rows × count; NAN where missing */
} Places;

/* A bit for each name that is a coordinate of the grid. */
unsigned places_known(const Places *places, const Grid *grid);
/* Refuses the first name that has no bit in `known`, and lists the grid's. */
Status places_check_names(Context *context, const Places *places, unsigned known, const Grid *grid);
/* In the order of the grid's axes. An axis of one point needs no coordinate; nor does the vertical
 * if `any_level`, and it is then NAN. NULL on failure. */
Coordinates *places_on_grid(Context *context, const Places *places, const Grid *grid,
                            bool any_level);

#endif
