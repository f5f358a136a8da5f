/* Runs a method with all that surrounds its own search: the values that a gate drops beforehand,
 * and the unknowns that are found by maximising its likelihood (posterior/objective.h). These stand
 * in for the method's own check(), bytes() and run(). */
#ifndef FIT_FIT_H
#define FIT_FIT_H

#include "methods/fitted.h"
#include "methods/method.h"

/* Refuses an estimated size of B or Q unless the parameters are marginal, as in a cycle. */
Status fit_check_errors(Context *context, const Method *method, const Task *task);
Status fit_check(Context *context, const Method *method, const Task *task);
double fit_bytes(const Method *method, const Task *task);
/* What a run may take beyond that, for a reason that only the run can find. */
double fit_reserve(const Method *method, const Task *task);
Status fit_run(Context *context, const Method *method, const Task *task, const Output *output,
               Outcome *outcome);

/* For a task with experiments: whether they need one search together, or can each be run alone. */
bool fit_shares(const Method *method, const Task *task);
/* That search, with a branch for each. The calls above check it and give its bytes. NULL on
 * failure. */
Fitted *fit_experiments(Context *context, Branches *branches, const Method *method,
                        const Task *task);

/* Whether fit_run() begins by forward sensitivities, which find the parameters' units themselves.
 */
bool fit_runs_forward(const Method *method, const Task *task);
/* Whether the task's parameters are those of greatest marginal likelihood, or the joint mode's. */
bool fit_is_marginal(const Method *method, const Task *task);
/* For `diagnostics.parameters`. */
const char *fit_treatment(const Method *method, const Task *task);

#endif
