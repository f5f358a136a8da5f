/* For methods that search without the bounds. A minimum that lies within them is also the bounded
 * one, so a job may declare bounds that its data never reach. */
#ifndef METHODS_UNBOUNDED_H
#define METHODS_UNBOUNDED_H

#include "posterior/view.h"

/* Fails the context, naming the variable and the time, unless z is within the bounds. */
Status require_within_bounds(Context *context, const View *view, size_t node, const double *z);

#endif
