/* Finds places among the cells of a curvilinear grid. */
#ifndef GRID_CURVILINEAR_H
#define GRID_CURVILINEAR_H

#include "grid/spatial_index.h"

/* Replaces each place's latitude and longitude by its position along those two axes, counted in
 * points: 2.5 lies halfway from point 2 to the next. Both become NAN outside every cell. */
Status curvilinear_locate(Context *context, const Grid *grid, size_t count, Coordinates *places);

#endif
