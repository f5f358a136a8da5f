/* Maximum-likelihood factors on the errors that a job marks with `estimate`. */
#ifndef DIAGNOSE_NOISE_LEVELS_H
#define DIAGNOSE_NOISE_LEVELS_H

#include "posterior/view.h"

typedef struct {
  /* The log-likelihood with the problem's factors as they stand; not finite if it has none. */
  double (*evaluate)(void *self);
  void *self;
  bool scans; /* first looks over several powers of ten, as the stated levels may be far off */
  bool rough; /* each value comes from a search, and is good to a few digits only */
} Likelihood;

typedef struct {
  bool converged;
  double gain; /* in log-likelihood */
} NoiseFit;

/* Sets the factors of the problem's model error and streams, and evaluates there last. */
NoiseFit noise_levels_fit(Context *context, View *view, const Likelihood *likelihood);
/* Warns of each factor that the likelihood drove to nothing. */
void noise_levels_warn(Context *context, View *view, const Likelihood *likelihood);

#endif
