/* The list of methods, and the one entry point that runs any of them. */
#ifndef SOLVE_SOLVE_H
#define SOLVE_SOLVE_H

#include "methods/method.h"

/* Ends with NULL; the first is the default. */
extern const Method *const methods[];
const Method *method_named(const char *name);

/* Checks a prepared problem against a method, and estimates `resources.solver_bytes`. */
Status solve_check(Context *context, const Method *method, const Task *task, double *bytes);
/* What to keep free beside that estimate, for a task that passed the check. */
double solve_reserve(const Method *method, const Task *task);

/* Simulates a twin, runs the method, forecasts, and writes the whole result to context->report.
 * Paths under "handover/" are for a job that starts where this one ends: the list "mean" and at
 * most one of the tables "root" (a row a component) and "members" (a row a member), all in the
 * augmented state, and "parameters/N" naming the entries of θ. */
Status solve(Context *context, const Method *method, const Task *task, bool *converged);

#endif
