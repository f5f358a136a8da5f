/* Timed events in the timeline. Each is a node from which a jump leads, in no time, to the next. */
#ifndef PROBLEM_EVENTS_H
#define PROBLEM_EVENTS_H

#include "problem/timeline.h"

/* Puts the model's events into a timeline that has a node at each of their times, in the job's
 * order and ahead of that node. The rows of a stream `before_events` move to the first of them. */
Status timeline_add_events(Context *context, const Problem *problem, Timeline *timeline);

#endif
