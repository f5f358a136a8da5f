/* `reject_beyond` where no filter is affordable: the innovations are those of the background's run,
 * and their spread is sampled. */
#ifndef VARIATIONAL_GATING_H
#define VARIATIONAL_GATING_H

#include "posterior/view.h"

/* Does nothing, and takes nothing, if no stream asks for it. */
Status gate_by_sampling(Context *context, const View *view);
double sampled_gating_bytes(const View *view);

/* For methods that hold no filter of their own: by a filter where a small one will do, so that
 * they reject what 4D-Var in full memory does, and else by sampling. */
Status gate_in_little_memory(Context *context, const View *view);
double little_gating_bytes(const View *view);

#endif
