/* The daemon's log: one line an event on standard error. A thread of its own does the writing, so a
 * stalled reader costs lines, which are counted, and never time. Any thread may log. */
#ifndef UTIL_LOG_H
#define UTIL_LOG_H

#include "util/buffer.h"

typedef enum { LOG_ERRORS, LOG_JOBS, LOG_REQUESTS } LogLevel;

bool log_open(LogLevel level);
/* Gives the lines still held a second to get out. */
void log_flush(void);

/* Writes "TIME FIELDS", then ` KEY="TEXT"` unless `text` is NULL. Users' text goes only there,
 * where it is escaped and cut short. */
void log_line(LogLevel level, const char *key, const char *text, const char *format, ...)
    PRINTF_LIKE(4, 5);

#endif
