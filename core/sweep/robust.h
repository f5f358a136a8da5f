/* A filter's update where errors are not normal: posterior/reweighting.h on the rows of a
 * square-root update. */
#ifndef SWEEP_ROBUST_H
#define SWEEP_ROBUST_H

#include "sweep/filter.h"

typedef struct Robust Robust;

/* NULL on failure. */
Robust *robust_new(Context *context, const Filter *filter);
double robust_bytes(const View *view);
/* Weighs the update of a node's misfits in place. Returns by how much the cost of the misfits
 * that will be left exceeds their weighted squares. */
double robust_weigh(Robust *robust, size_t node, Update update);

#endif
