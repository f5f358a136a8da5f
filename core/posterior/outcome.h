/* What a method gives back: an estimate at each node as it is found, and a summary at the end. */
#ifndef POSTERIOR_OUTCOME_H
#define POSTERIOR_OUTCOME_H

#include "optimize/trust_region.h"
#include "posterior/cost.h"
#include "posterior/view.h"

typedef enum {
  SPREAD_NONE,
  SPREAD_ROOT,    /* the covariance is S Sᵀ */
  SPREAD_SAMPLES, /* S Sᵀ is a random estimate of it */
  SPREAD_MEMBERS, /* the columns are an ensemble's members */
} SpreadKind;

/* The uncertainty of the augmented state at a node. */
typedef struct {
  SpreadKind kind;
  size_t columns;
  double *matrix; /* size × columns */
  bool draws;     /* the members are draws of the posterior, whose own moments are the estimate */
  double *noise_scales; /* optional: members' factors on each state's error, then each stream's */
} Spread;

/* Standard deviations at a node (posterior/bands.h). Either is NULL where there is none. */
typedef struct {
  const double *fitted; /* of the departures, passive streams included */
  const double *derived;
} ErrorBand;
/* What an ensemble predicted of one value before it was used, as departures from that value. */
typedef struct {
  double mean, spread;
  double analysed, analysed_spread; /* afterwards, for predictions that were made elsewhere */
} ValuePrior;

/* Vectors of the augmented state. */
typedef struct {
  const double *mean;
  const double *std; /* NULL if the method has none; needed only where problem_keeps() the node */
  /* A filter's forecast for this node, before its observations. With NULL, the diagnostics compare
   * with a free run from the prior's mean. */
  const double *background;
  /* From 4D-Var in full memory: the whitened errors that lead into this node. */
  const double *controls;
  ErrorBand band;
  const Spread *members; /* optional: they give the quantiles and the derived quantities */
  /* A filter is scored by its forecast, `background`, with this band. */
  bool filtered;
  ErrorBand forecast_band;
  const ValuePrior *priors; /* from an ensemble filter: one for each of the node's values */
} Estimate;

typedef struct {
  Status (*take)(void *self, size_t node, const Estimate *estimate);
  void *self;
} Output;

typedef struct {
  bool converged;
  const char *stop_reason;
  size_t iterations;
  bool has_cost, has_log_likelihood;
  Cost cost; /* of the trajectory that was handed out */
  double log_likelihood;
  bool has_score;
  double score;              /* the log-likelihood at the estimated parameters, if there are any */
  double model_error_factor; /* where it was estimated; the streams keep their own */
  /* For a filter: half the sum of its squared, standardised innovations. */
  double innovation_cost;
  /* At the last node. It gives the parameters' errors, the forecast's, and a chained job's prior.
   */
  Spread spread;
  /* Optional: the covariance of θ's scalars, where that is known better than from `spread`. */
  const double *parameter_covariance;
  const ModelErrorView *forecast_error; /* optional: the forecast's, in place of the job's */
  Random random;                        /* of an ensemble filter, as it ended */
  /* Optional: the search that stands at the estimate, and where the shared parameters begin in it.
   */
  TrustRegion *search;
  size_t first_parameter;
} Outcome;

#endif
