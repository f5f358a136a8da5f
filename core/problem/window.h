/* Windows whose ends, or steps, are left to the observations. */
#ifndef PROBLEM_WINDOW_H
#define PROBLEM_WINDOW_H

#include "problem/problem.h"

/* What is open besides the end. */
typedef struct {
  bool start, steps;
} OpenWindow;

/* Ends a window at the problem's last observation. The times of its steps, if any, are allocated in
 * `context`. Places of faults are whole pointers. */
Status window_close(Context *context, const Problem *problem, OpenWindow open, Window *window);

/* Whether a row has any value, or will have one from a twin. */
bool stream_has_value(const Stream *stream, size_t row);

#endif
