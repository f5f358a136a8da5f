/* Times in processor seconds, at the least of several rounds, which leaves out most of what other
 * programs do meanwhile. */
#ifndef BENCH_TIMING_H
#define BENCH_TIMING_H

#include <math.h>
#include <time.h>

static inline double processor_seconds(void) {
  struct timespec now;
  clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &now);
  return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

/* Of one call. A round grows to a millisecond, beside which reading the clock costs nothing. */
static inline double least_seconds(void (*call)(void *), void *argument) {
  enum { LEAST_ROUNDS = 5 };
  double least = INFINITY, end = processor_seconds() + 0.1;
  size_t calls = 1;
  for (int round = 0; round < LEAST_ROUNDS || processor_seconds() < end;) {
    double start = processor_seconds();
    for (size_t i = 0; i < calls; i++)
      call(argument);
    double seconds = processor_seconds() - start;
    if (seconds < 1e-3) {
      calls *= 2;
    } else {
      least = fmin(least, seconds / (double)calls);
      round++;
    }
  }
  return least;
}

#endif
