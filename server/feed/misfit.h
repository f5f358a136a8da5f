/* Whether a feed's recent innovations fit its model. */
#ifndef FEED_MISFIT_H
#define FEED_MISFIT_H

#include <stdbool.h>
#include <stddef.h>

/* Sums of squared, standardised innovations and of their count, in which older ones fade. */
typedef struct {
  double squares, count;
} Misfit;

/* Adds the plain sums of so many further rows. */
Misfit misfit_after(Misfit before, Misfit added, double rows);

/* A feed has a test of all its streams together, and after it one of each stream. */
enum { POOLED_TEST, FIRST_STREAM_TEST };

/* Sets each test's alarm, given those that were `raised` before. Returns whether there is none. */
bool misfits_judge(const Misfit *misfits, size_t count, const bool *raised, bool *alarms);

#endif
