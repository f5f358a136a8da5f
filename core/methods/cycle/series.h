/* Runs one method on successive parts of a problem, and gathers what the runs report: each warning
 * once, a line of progress a part, and the totals. */
#ifndef CYCLE_SERIES_H
#define CYCLE_SERIES_H

#include "methods/method.h"

typedef struct Series Series;

/* For `count` parts, which messages call by the plural `noun`. NULL on failure. */
Series *series_new(Context *context, const char *noun, size_t count);
double series_bytes(void);

/* Runs the method on the next part, the task's problem. Only the last part's own diagnostics reach
 * the result. */
Status series_run(Series *series, const Method *method, const Task *task, const Output *output,
                  Outcome *outcome);

/* Reports the totals under "diagnostics/NAME", and turns the last part's outcome into the whole's.
 * The parts' trajectories do not join, so the whole has no cost. */
void series_finish(Series *series, const char *name, Outcome *outcome);

/* Whether every part is to give standard deviations, judged by the largest. */
StdWish series_std(const View *largest);
/* The part of `steps` steps that holds the most observations, with its nodes set. */
View series_busiest(const View *view, size_t steps);

#endif
