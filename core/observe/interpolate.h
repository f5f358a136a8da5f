/* Linear and bilinear interpolation on a grid. */
#ifndef OBSERVE_INTERPOLATE_H
#define OBSERVE_INTERPOLATE_H

#include "observe/operator.h"

/* For each of the spec's positions, the 2 or 4 points around it and their weights. A
 * `computed` field need not vanish where its variables do, so it is extrapolated to a zero
 * boundary. */
Status interpolation_stencils(Context *context, const OperatorSpec *spec, const Axis *axes,
                              bool computed, size_t *points, double *weights);

#endif
