/* One experiment in a fit by forward sensitivities. Its own unknowns are eliminated: for each value
 * of the shared ones a search of its own minimises over them, and the rows of its Jacobian are
 * projected off their columns (variable projection). So the work grows in proportion to the number
 * of experiments. A problem without experiments eliminates nothing. */
#ifndef FORWARD_EXPERIMENT_H
#define FORWARD_EXPERIMENT_H

#include "methods/forward/run.h"
#include "optimize/trust_region.h"
#include "posterior/outcome.h"

typedef struct {
  Context *context;
  const View *view;
  Run *run;
  size_t own; /* the leading unknowns, which are eliminated */
  Range *ranges;
  double *tried, *kept; /* all the unknowns at the last evaluation, and at the current point */
  Misfits current, trial;
  bool is_current; /* `current` is of `kept` */
  /* These are NULL if nothing is eliminated. */
  TrustRegion *search;
  Quadratic *whole; /* in all the unknowns */
  Ending ending;
} ExperimentFit;

/* It keeps the view, whose prior and noise factors may change. NULL on failure. */
ExperimentFit *experiment_new(Context *context, const View *view, bool eliminates);
double experiment_bytes(const View *view, bool eliminates);

/* The prior of an unknown costs ½ (weight (x - mean))². */
typedef struct {
  double mean, weight;
} Normal;
Normal experiment_prior(const ExperimentFit *fit, size_t unknown);
/* For `count` unknowns from `first` on, whose values are x. */
double experiment_prior_cost(const ExperimentFit *fit, size_t first, size_t count, const double *x);
void experiment_add_prior(const ExperimentFit *fit, size_t first, size_t count, const double *x,
                          Quadratic *model);

/* Makes the priors' means the current point. */
void experiment_reset(ExperimentFit *fit);
/* Minimises over its own unknowns from the current point, at these values of the others. Returns
 * the cost without the prior of those, which is not finite if there is none. With `slopes` it
 * expects the point to be accepted. */
Merit experiment_evaluate(ExperimentFit *fit, const double *shared, bool slopes);
void experiment_accept(ExperimentFit *fit);
/* Gives `current` all its slopes. */
void experiment_differentiate(ExperimentFit *fit);
Merit experiment_merit(const ExperimentFit *fit);
/* Weighs those, and builds `whole` from them. For a step, an unknown that a bound holds stays
 * there. */
void experiment_factor(ExperimentFit *fit, bool for_step);
/* Adds the rows of the shared unknowns, after that. */
void experiment_add_rows(const ExperimentFit *fit, Quadratic *model);
/* Writes a root of the covariance of all its unknowns, given one of the shared ones'. Its leading
 * `own` columns hold their errors given those. */
void experiment_root(const ExperimentFit *fit, const double *shared_root, double *root);

/* The log-likelihood at `tried`, with the initial state and the random effects integrated out by
 * Laplace's approximation. They lead in `model`, which is linearised there as `current` is. */
double experiment_log_likelihood(const ExperimentFit *fit, const Quadratic *model);
/* How many unknowns that integrates out. */
size_t experiment_integrated(const ExperimentFit *fit);

/* These are of the run from `tried`. */
bool experiment_leaves_bounds(ExperimentFit *fit);
/* Without a root of the unknowns' covariance it gives the means alone. It fills in the outcome's
 * spread and cost, but for the prior of shared parameters. The outcome may be NULL. */
Status experiment_deliver(ExperimentFit *fit, const double *root, const Output *output,
                          Outcome *outcome);
double experiment_delivery_bytes(const View *view);

#endif
