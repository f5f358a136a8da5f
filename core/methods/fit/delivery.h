/* The estimate at the minimum of an Objective. The trajectory is the method's, given the held
 * parameters. Its errors are those given them, and besides how it moves as they do within theirs.
 */
#ifndef FIT_DELIVERY_H
#define FIT_DELIVERY_H

#include "methods/fitted.h"
#include "posterior/objective.h"

/* It delivers in the layout of each whole view. NULL on failure. */
Fitted *fitted_objective(Objective *objective, Ending ending, size_t iterations);
/* Of the largest delivery. */
double deliver_marginal_bytes(const Objective *objective);

#endif
