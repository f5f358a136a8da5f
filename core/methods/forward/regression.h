/* The misfits of a run whose states no unknown changes, for a block of a stream's rows at a time.
 */
#ifndef FORWARD_REGRESSION_H
#define FORWARD_REGRESSION_H

#include "posterior/evaluator.h"

typedef struct Regression Regression;

/* For up to `count` tangents. NULL, with no error, unless each stream is one expression of scalars
 * whose misfit is a departure over a known, independent error. */
Regression *regression_new(Context *context, const View *view, size_t count);
double regression_bytes(const View *view, size_t count);

/* As misfit_with_tangent() at every node, with the parameters and the changes to which `pinned` is
 * pinned. `trajectory` has the states after each step. Returns false if the job is stopped. */
bool regression_misfits(Regression *regression, const Evaluator *pinned, const double *trajectory,
                        size_t count, double *values, double *slopes);

#endif
