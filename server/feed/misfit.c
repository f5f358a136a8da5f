#include "feed/misfit.h"

#include <math.h>

#include "posterior/consistency.h"

/* An innovation's weight falls by a factor of e over this many rows. */
static const double FADING_ROWS = 20;
/* The alarm ends only when this many times the evidence would not raise it, so it does not flicker.
 */
static const double CLEARING_FACTOR = 4;
/* Keeps a sum finite, and an alarm from outlasting its cause by more than some hundred rows. */
static const double LARGEST_RATIO = 1e6;

/* The new rows fade among themselves too, as if they had come one by one. */
Misfit misfit_after(Misfit before, Misfit added, double rows) {
  double faded = exp(-rows / FADING_ROWS);
  double share = rows > 0 ? (1 - faded) / (rows * (1 - exp(-1 / FADING_ROWS))) : 1;
  double count = faded * before.count + share * added.count;
  return (Misfit){fmin(faded * before.squares + share * added.squares, LARGEST_RATIO * count),
                  count};
}

bool misfit_is_tolerable(Misfit misfit, bool did_fit) {
  /* Of a few values, all may be small by chance or because the prior is vague. */
  bool too_few = misfit.squares < misfit.count && misfit.count < FADING_ROWS / 2;
  double factor = did_fit ? 1 : CLEARING_FACTOR;
  return too_few || !cost_misfits(factor * misfit.squares / 2, factor * misfit.count);
}
