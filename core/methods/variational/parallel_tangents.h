/* With large residuals Gauss-Newton misjudges the curvature, and zigzags down a valley as steepest
 * descent does. A further search along the line from the iterate before last makes its steps
 * conjugate: the method of parallel tangents. It costs two runs of the model an iteration. */
#ifndef VARIATIONAL_PARALLEL_TANGENTS_H
#define VARIATIONAL_PARALLEL_TANGENTS_H

#include "methods/variational/workspace.h"

/* Start with zeros. */
typedef struct {
  size_t steps, held;
  double *controls[2], costs[2]; /* of the last two iterates, the older first */
} ParallelTangents;

/* Call it after each accepted step. It may move w->current to a run that costs less.
 * Its vectors are the caller's to free. */
void parallel_tangents_search(ParallelTangents *p, Workspace *w);

#endif
