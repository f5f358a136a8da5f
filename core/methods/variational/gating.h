/* `reject_beyond` where no filter is affordable: the innovations are those of the background's run,
 * and their spread is sampled. */
#ifndef VARIATIONAL_GATING_H
#define VARIATIONAL_GATING_H

#include "problem/problem.h"

/* Does nothing, and takes nothing, if no stream asks for it. */
Status gate_by_sampling(Context *context, const Problem *problem);
double sampled_gating_bytes(const Problem *problem);

/* For methods that hold no filter of their own: by a filter where a small one will do, so that
 * they reject what 4D-Var in full memory does, and else by sampling. */
Status gate_in_little_memory(Context *context, const Problem *problem);
double little_gating_bytes(const Problem *problem);

#endif
