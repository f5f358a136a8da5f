/* Moments on the wall clock, in milliseconds since 1970 UTC. */
#ifndef UTIL_TIMESTAMP_H
#define UTIL_TIMESTAMP_H

#include <stdint.h>

typedef struct {
  char text[32];
} TimestampText;

int64_t timestamp_now(void);
/* As RFC 3339: 2001-02-03T04:05:06.789Z. */
TimestampText timestamp_text(int64_t milliseconds);

#endif
