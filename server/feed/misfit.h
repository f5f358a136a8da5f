/* Whether a feed's recent innovations fit its model. */
#ifndef FEED_MISFIT_H
#define FEED_MISFIT_H

#include <stdbool.h>

/* Sums of squared, standardised innovations and of their count, in which older ones fade. */
typedef struct {
  double squares, count;
} Misfit;

/* Adds the plain sums of so many further rows. */
Misfit misfit_after(Misfit before, Misfit added, double rows);
bool misfit_is_tolerable(Misfit misfit, bool did_fit);

#endif
