/* `reject_beyond` for a search that needs its values settled before it starts.
 *
 * A filter can judge values only from a prior that holds. The first guess of a parameter with no
 * prior is no such thing, nor is a noise level that is yet to be estimated, and a poor first guess
 * can lead the filter astray. In those cases a robust fit, which outliers hardly move, gives the
 * parameters and levels at which the filter runs. */
#ifndef FIT_GATING_H
#define FIT_GATING_H

#include "methods/fitted.h"
#include "methods/method.h"

/* Otherwise the method applies the gate as it goes. */
bool gates_beforehand(const Method *method, const Task *task, bool marginal);
double gating_bytes(const Method *method, const Task *task);

typedef Status FitSearch(Context *context, const Method *method, const Task *task,
                         const Output *output, Outcome *outcome);

Status gate_beforehand(Context *context, const Method *method, const Task *task, FitSearch *search);

typedef Fitted *SharedSearch(Context *context, Branches *branches, const Method *method,
                             const Task *task);

/* Experiments that share unknowns always take the robust fit first. Leaves the branches empty. */
Status gate_experiments(Context *context, Branches *branches, const Method *method,
                        const Task *task, SharedSearch *search);

#endif
