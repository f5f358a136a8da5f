/* Huber's cost in a filter's update: the weights with which a least-squares update lands on the
 * minimum of ½|ξ|² + Σ huber(residual + row · ξ). They are found for a node's values together, so
 * that sensors which agree outvote one that does not, however wide the prior. */
#ifndef SWEEP_ROBUST_H
#define SWEEP_ROBUST_H

#include "sweep/filter.h"

typedef struct Robust Robust;

/* NULL on failure. */
Robust *robust_new(Context *context, const Filter *filter);
double robust_bytes(const Problem *problem);
/* Weighs the update of a node's misfits in place. Returns by how much Huber's cost of the misfits
 * that will be left exceeds their weighted squares. */
double robust_weigh(Robust *robust, size_t node, Update update);

#endif
