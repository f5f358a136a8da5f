/* A correlation over the horizontal points of any grid, as a sparse root.
 *
 * White noise on a fine lattice, smoothed by exp(-d²/l²), has the correlation exp(-d²/2l²) (Higdon,
 * 1998). The other types are sums of a few such Gaussians. The lattice is laid over the plane or
 * the sphere whatever the grid, so uneven points, edges and poles need no care, and the product of
 * a root with its transpose cannot fail to be positive semidefinite. */
#ifndef COVARIANCE_LATTICE_H
#define COVARIANCE_LATTICE_H

#include "covariance/covariance.h"

/* A grid as levels of rows × columns. An axis that it lacks has one point. */
typedef struct {
  const Grid *grid;
  int axes[MOST_AXES]; /* or NO_AXIS */
  size_t points[MOST_AXES], strides[MOST_AXES];
} Levels;

enum { LEVELS, ROWS, COLUMNS };

/* The levels run along the vertical of a geographic grid, or the first of three plain axes. */
Levels levels_of(const Grid *grid);

static inline size_t levels_point(const Levels *levels, size_t level, size_t horizontal) {
  size_t columns = size_max(levels->points[COLUMNS], 1);
  return level * levels->strides[LEVELS] + horizontal / columns * levels->strides[ROWS] +
         horizontal % columns * levels->strides[COLUMNS];
}

/* Horizontal point h is the sum of weights[e] × noise number nodes[e], for e from starts[h] to
 * starts[h + 1]. Its first entry is a noise of its own, for what is finer than the grid. */
typedef struct {
  size_t points, node_count;
  size_t *starts;
  uint32_t *nodes;
  float *weights;
} Lattice;

/* How far a node reaches, in lengths l. Its weight there is 1e-4. */
#define LATTICE_REACH 3.0

Status lattice_build(Context *context, const Levels *levels, const Correlation *correlation,
                     Lattice *lattice);

/* For each level and entry, the share of its weight that is left after the way from the node has
 * gone around the masked points, in 255ths. NULL on failure. */
const uint8_t *lattice_around_land(Context *context, const Levels *levels, const Lattice *lattice);

#endif
