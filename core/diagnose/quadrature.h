/* Whether steps are short enough for the quadrature of a continuous model error. */
#ifndef DIAGNOSE_QUADRATURE_H
#define DIAGNOSE_QUADRATURE_H

#include "posterior/evaluator.h"

/* Takes the analysis at each node in turn, and warns once. `longest` starts at 0, and keeps the
 * length of the longest piece that has been checked. */
void check_noise_quadrature(Context *context, Evaluator *e, size_t node, const double *z,
                            double *longest);

#endif
