/* The local analysis of one point, with LAPACK. It takes what lanes.h cannot: many members, and
 * observations far more precise than the forecast. */
#ifndef ENSEMBLE_POINT_H
#define ENSEMBLE_POINT_H

#include "methods/ensemble/neighbours.h"
#include "methods/ensemble/transform.h"

typedef struct PointAnalysis PointAnalysis;

PointAnalysis *point_analysis_new(Context *context, size_t most_values, size_t members,
                                  size_t columns);
double point_analysis_bytes(size_t most_values, size_t members, size_t columns);
/* The transform for a lane in which some observation has weight; NULL if it cannot be factored. */
Transform *point_analysis_prepare(PointAnalysis *p, const Evidence *evidence, const Nearby *nearby,
                                  size_t lane);

#endif
