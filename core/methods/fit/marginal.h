/* The search of an Objective with a method's likelihood, and the estimate that it leads to. */
#ifndef FIT_MARGINAL_H
#define FIT_MARGINAL_H

#include "methods/fitted.h"
#include "methods/method.h"

/* An objective whose terms have the method's likelihood. `branches` has one for each experiment, or
 * is NULL if there are none. NULL on failure. */
Objective *marginal_objective(Context *context, Branches *branches, const Method *method,
                              const Task *task, Holding holding);
/* Also checks the method on the views that it will be given. */
double marginal_bytes(Context *context, const Method *method, const Task *task, Holding holding);
/* NULL on failure. */
Fitted *marginal_search(Context *context, Branches *branches, const Method *method,
                        const Task *task, Holding holding);

#endif
