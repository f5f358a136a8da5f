/* posterior/reweighting.h in an ensemble's analysis. A local analysis has no single minimum, and
 * weighs each value against the forecast's spread alone. */
#ifndef ENSEMBLE_ROBUST_H
#define ENSEMBLE_ROBUST_H

#include "methods/ensemble/transform.h"
#include "posterior/evaluator.h"

typedef struct RobustAnalysis RobustAnalysis;

/* NULL on failure. */
RobustAnalysis *robust_analysis_new(Context *context, Evaluator *e, size_t members);
double robust_analysis_bytes(const View *view, size_t members);

/* Weighs the whitened anomalies S and mean misfits d in place, and returns what reweight() does.
 * `global` is NULL for a local analysis, and is otherwise overwritten. */
double robust_analysis_weigh(RobustAnalysis *r, size_t node, Transform *global, double *anomalies,
                             double *misfits);

#endif
