/* The likelihood of a method that finds it in one pass. */
#ifndef FIT_PASSES_H
#define FIT_PASSES_H

#include "methods/method.h"

/* Each value is a run of `filter`, with the task's options of the same names, and an estimate is a
 * run of `method`. NULL on failure. */
Likelihood *likelihood_by_passes(Context *context, const Method *method, const Task *task,
                                 const Method *filter, bool has_innovations);

/* What it holds besides a run. */
double passes_bytes(const Method *method, const Task *task);

#endif
