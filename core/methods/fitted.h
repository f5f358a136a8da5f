/* The end of a search for what experiments share, from which each experiment's estimate follows. A
 * problem without experiments counts as its own only one. */
#ifndef METHODS_FITTED_H
#define METHODS_FITTED_H

#include "optimize/gauss_newton.h"
#include "posterior/outcome.h"

typedef struct Fitted Fitted;

struct Fitted {
  /* In that experiment's context, so several may run at once. The outcome's cost leaves out the
   * prior of the shared parameters, and its score is the log-likelihood given them. */
  Status (*deliver)(Fitted *self, size_t experiment, const Output *output, Outcome *outcome);
  Ending ending;
  size_t iterations;
  const double *theta, *covariance; /* of the shared parameters; the second may be NULL */
  double prior_cost;
  double log_volume; /* what integrating them out adds to the sum of the scores */
  double model_error_factor;
  TrustRegion *search; /* optional: its current point holds `theta` */
  Spread draws;        /* optional: in the whole view's layout, in place of `covariance` */
};

/* Adds what is shared to the sum of the experiments' outcomes. */
void fitted_complete(const Fitted *fitted, Outcome *sum);
/* For a problem without experiments. */
Status fitted_deliver_whole(Fitted *fitted, const Output *output, Outcome *outcome);
/* Gives an outcome the covariance of θ in which a random effect has only its error given the shared
 * parameters, which the leading `columns` of the spread hold. */
void condition_random_effects(Context *context, const View *view, size_t columns, Outcome *outcome);
/* Of the parameters, from the rows of a root that are `columns` long. NULL on failure. */
double *covariance_of_rows(Context *context, size_t count, size_t columns, const double *rows);

#endif
