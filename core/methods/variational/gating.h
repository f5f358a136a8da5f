/* `reject_beyond` where no filter is affordable: the innovations are those of the background's run,
 * and their spread is sampled. */
#ifndef VARIATIONAL_GATING_H
#define VARIATIONAL_GATING_H

#include "problem/problem.h"

/* Does nothing, and takes nothing, if no stream asks for it. */
Status gate_by_sampling(Context *context, const Problem *problem);
double sampled_gating_bytes(const Problem *problem);

#endif
