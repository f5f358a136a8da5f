/* 4D-Var by forward sensitivities. With no model error the trajectory is a run from a few unknowns,
 * so the Jacobian is one run with a batch of tangents, and a step is a small bounded least-squares
 * problem. No filter is needed. It cannot hold states within bounds, and a run may be too sensitive
 * to lead to the minimum, so it may decline a problem after trying. */
#ifndef FORWARD_FORWARD_H
#define FORWARD_FORWARD_H

#include "base/branches.h"
#include "methods/fitted.h"
#include "methods/method.h"

/* Whether the task's model is perfect, its unknowns few, and its options leave the choice open. */
bool forward_applies(const Method *method, const Task *task);
double forward_bytes(const View *view);

/* The joint mode. `branches` has one for each experiment, or is NULL if there are none. Returns
 * NULL, with no error, if it declines; it has then logged `iterations`. */
Fitted *forward_search(Context *context, Branches *branches, const Method *method, const Task *task,
                       size_t *iterations);

/* After it declined: the search standing at the θ that another one found, which ends its unknowns.
 * NULL if it does not settle there. */
TrustRegion *forward_search_at(Context *context, const Method *method, const Task *task,
                               const double *theta);

/* Laplace's approximation for a conditional view. NULL on failure. */
Likelihood *forward_likelihood(Context *context, const View *view);
double forward_likelihood_bytes(const View *view);

#endif
