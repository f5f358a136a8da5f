/* The prior of a view's parameters alone, and that of its initial state given them. */
#ifndef POSTERIOR_SHARED_PRIOR_H
#define POSTERIOR_SHARED_PRIOR_H

#include "posterior/outcome.h"

typedef struct {
  size_t count;
  const double *mean;
  /* The cost is ½|W (θ - mean)|² for this lower triangular W, whose row is zero for a parameter
   * with no prior. The log density is minus that, less `log_normaliser`. */
  double *whitening, log_normaliser;
  const Covariance *of_states;
  /* Where the two are correlated, as in a chained job, the state's mean gains this times
   * W (θ - mean). NULL otherwise. */
  double *regression;
} SharedPrior;

/* NULL on failure. */
SharedPrior *shared_prior_new(Context *context, const View *view);
/* Writes W (θ - mean), and returns the cost. */
double shared_prior_whiten(const SharedPrior *prior, const double *theta, double *whitened);

/* The log density at its mean of the last `count` components of a state with this exact spread. */
double log_density_at_mode(Context *context, const View *view, const Spread *spread, size_t count);
/* Sets the outcome's score from its log-likelihood and its exact spread, for a mode at θ: by Bayes'
 * rule p(y | θ) = p(y) p(θ | y) / p(θ), which holds of Laplace's approximations too. */
void score_at_mode(Context *context, const View *view, const double *theta, Outcome *outcome);

#endif
