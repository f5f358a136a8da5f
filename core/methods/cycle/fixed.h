/* The prior of each part where the background's covariance is fixed. The state has the job's B
 * every time. Parameters are constants, so what is known of them does accumulate. */
#ifndef CYCLE_FIXED_H
#define CYCLE_FIXED_H

#include "posterior/outcome.h"

typedef struct FixedPrior FixedPrior;

/* NULL on failure. */
FixedPrior *fixed_prior_new(Context *context, const View *view);
double fixed_prior_bytes(const View *view);
/* Keeps the covariance of the parameters from a part's outcome, if it has one. */
void fixed_prior_learn(Context *context, FixedPrior *fixed, const Outcome *outcome);
/* The next part's prior, about `mean`, which it points to. Its covariance is NULL on failure. */
Prior fixed_prior_next(Context *context, const FixedPrior *fixed, double *mean);

#endif
