/* The estimate at the minimum of an Objective. The trajectory is the method's, given the held
 * parameters. Its errors are those given them, and besides how it moves as they do within theirs.
 */
#ifndef FIT_DELIVERY_H
#define FIT_DELIVERY_H

#include "posterior/objective.h"

/* In the whole view's layout. */
Status deliver_marginal(Objective *objective, bool converged, const Output *output,
                        Outcome *outcome);
double deliver_marginal_bytes(const Objective *objective);

#endif
