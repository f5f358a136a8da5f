/* The profile of an objective along a parameter: its least value over all the other unknowns. */
#ifndef FIT_PROFILE_H
#define FIT_PROFILE_H

#include "methods/method.h"

/* Refuses `"intervals": "profile"` where no objective of the parameters is minimised. */
Status profile_check(Context *context, const Method *method, const Task *task);
/* Beyond what the fit holds. */
double profile_bytes(const Method *method, const Task *task);

/* Reports the profile intervals if the job asks for them, and else warns if they would differ much
 * from the linearised ones. `theta` is the estimate, and the view has its noise factors. It moves
 * the outcome's search, and the view's factors and formulas with it, so it must come last. */
void profile_parameters(Context *context, const Method *method, const Task *task,
                        const double *theta, const Outcome *outcome);

#endif
