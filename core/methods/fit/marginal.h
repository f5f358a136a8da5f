/* The search of an Objective with a method's likelihood, and the estimate that it leads to. */
#ifndef FIT_MARGINAL_H
#define FIT_MARGINAL_H

#include "methods/method.h"

/* An objective whose terms have the method's likelihood. NULL on failure. */
Objective *marginal_objective(Context *context, const Method *method, const Task *task,
                              bool holds_parameters);
/* Also checks the method on the view that it will be given. */
double marginal_bytes(Context *context, const Method *method, const Task *task,
                      bool holds_parameters);
Status marginal_run(Context *context, const Method *method, const Task *task, bool holds_parameters,
                    const Output *output, Outcome *outcome);

#endif
