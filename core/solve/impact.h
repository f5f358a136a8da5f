/* What each stream is worth, by data denial: the share of each variance that the stream removes,
 * beside a run with all the others. Noise factors and rejected values stay as they were found. */
#ifndef SOLVE_IMPACT_H
#define SOLVE_IMPACT_H

#include "methods/method.h"

Status impact_check(Context *context, const View *view);
/* The task's view has the fitted noise factors. Its formulas are left at other values. */
void report_impact(Context *context, const Method *method, const Task *task);

#endif
