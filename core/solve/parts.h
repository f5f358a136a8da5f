/* What solve.c and experiments.c share. */
#ifndef SOLVE_PARTS_H
#define SOLVE_PARTS_H

#include "methods/fitted.h"
#include "solve/solve.h"

/* solve.c: these are for a view without experiments of its own. */
void check_traits(Context *context, const Method *method, const View *view);
/* Runs the method; or, for an experiment, takes its estimate from `fitted` unless that is NULL. The
 * outcome keeps its numbers, and none of its arrays. */
void solve_one(Context *context, const Method *method, const Task *task, Fitted *fitted,
               Outcome *outcome);
/* Its ending, its cost and how well that suits the errors. */
void report_outcome(Context *context, const View *view, const Outcome *outcome);
void report_scores(Context *context, const View *view, const Outcome *outcome);

/* experiments.c: as their namesakes in solve.h. */
Status experiments_check(Context *context, const Method *method, const Task *task, double *bytes);
double experiments_reserve(const Method *method, const Task *task);
void experiments_solve(Context *context, const Method *method, const Task *task, Outcome *outcome);

#endif
