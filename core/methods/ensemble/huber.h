/* Huber's cost in an ensemble's analysis: the weights with which least squares lands on its
 * minimum. A global analysis weighs a node's values together, so that sensors which agree outvote
 * one that does not. A local one has no single minimum, and weighs each value against the
 * forecast's spread alone. */
#ifndef ENSEMBLE_HUBER_H
#define ENSEMBLE_HUBER_H

#include "methods/ensemble/transform.h"
#include "problem/evaluator.h"

typedef struct Huber Huber;

/* NULL on failure. */
Huber *huber_new(Context *context, Evaluator *e, size_t members);
double huber_bytes(size_t most_values, size_t members);

/* Weighs the whitened anomalies S and mean misfits d in place. `global` is NULL for a local
 * analysis, and is otherwise overwritten. Returns by how much Huber's cost of the misfits that will
 * be left exceeds their weighted squares. */
double huber_weigh(Huber *h, size_t node, Transform *global, double *anomalies, double *misfits);

#endif
