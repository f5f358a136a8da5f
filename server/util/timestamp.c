#include "util/timestamp.h"

#include <stdio.h>
#include <time.h>

int64_t timestamp_now(void) {
  struct timespec now;
  clock_gettime(CLOCK_REALTIME, &now);
  return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

TimestampText timestamp_text(int64_t milliseconds) {
  TimestampText out;
  time_t seconds = (time_t)(milliseconds / 1000);
  struct tm parts = {0};
  gmtime_r(&seconds, &parts);
  size_t length = strftime(out.text, sizeof out.text, "%Y-%m-%dT%H:%M:%S", &parts);
  snprintf(out.text + length, sizeof out.text - length, ".%03dZ", (int)(milliseconds % 1000));
  return out;
}
