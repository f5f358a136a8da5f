/* Runs a method with all that surrounds its own search: the values that a gate drops beforehand,
 * and the unknowns that are found by maximising its likelihood (posterior/objective.h). These stand
 * in for the method's own check(), bytes() and run(). */
#ifndef FIT_FIT_H
#define FIT_FIT_H

#include "methods/method.h"

/* Refuses an estimated size of B or Q unless the parameters are marginal, as in a cycle. */
Status fit_check_errors(Context *context, const Method *method, const Task *task);
Status fit_check(Context *context, const Method *method, const Task *task);
double fit_bytes(const Method *method, const Task *task);
Status fit_run(Context *context, const Method *method, const Task *task, const Output *output,
               Outcome *outcome);

/* Whether the task's parameters are those of greatest marginal likelihood, or the joint mode's. */
bool fit_is_marginal(const Method *method, const Task *task);

#endif
