/* The first checkpoints of multiple shooting, and their scales: 4D-Var on one segment after the
 * other, each with the end of the last as its background. */
#ifndef SHOOTING_WARM_START_H
#define SHOOTING_WARM_START_H

#include "methods/shooting/segments.h"

/* Sets s->scales and the unknowns, and releases what it allocates. */
Status warm_start(Segments *s, Recursion *r, double *unknowns);
double warm_start_bytes(const View *view, size_t count);

#endif
