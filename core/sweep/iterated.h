/* The iterated analysis, for errors that one linearisation cannot serve: the minimum over ξ of
 * ½|ξ|² + the cost of the node's misfits at forecast + S ξ. The update then takes the information
 * there, which is Laplace's approximation. */
#ifndef SWEEP_ITERATED_H
#define SWEEP_ITERATED_H

#include "sweep/filter.h"

typedef struct Iterated Iterated;

/* NULL on failure. */
Iterated *iterated_new(Context *context, Filter *filter);
double iterated_bytes(const View *view);
/* Updates the filter, whose shift must be zero. Fails the context if the values have no likelihood
 * near the forecast. */
Status iterated_update(Iterated *iterated, size_t node, const double *forecast);

#endif
