/* Noise factors in a fit by forward sensitivities. The factor f of a stream with n values adds
 * (n - p) ln f to the cost, where p is the sum of their leverages: how many of the unknowns they
 * determine. For given p the best f follows from the misfits, so the search sets it at each point
 * that it accepts. When p too has settled, the likelihood is stationary in f with all unknowns
 * integrated out. */
#ifndef FORWARD_NOISE_H
#define FORWARD_NOISE_H

#include "methods/forward/experiment.h"

typedef struct {
  bool estimated;
  double factor, count, leverage;
  double even_leverage; /* its even share of the parameters with no prior */
  double sum;           /* for the pass under way */
} NoiseLevel;

typedef struct {
  ExperimentFit *const *experiments;
  size_t experiment_count;
  NoiseLevel *levels; /* one for each of the job's distinct streams */
  size_t count;
  bool undetermined; /* the unknowns can fit some stream exactly */
} NoiseLevels;

/* NULL, with no error, if none is estimated. */
NoiseLevels *noise_levels_new(Context *context, const View *view,
                              ExperimentFit *const *experiments);
void noise_levels_reset(NoiseLevels *noise);
/* With the leverages that were found, or with even ones, by which searches compare. */
double noise_levels_cost(const NoiseLevels *noise, bool even);
/* Sets the best factors for the current misfits, and rescales those. */
void noise_levels_adapt(NoiseLevels *noise);
/* Finds the leverages from factored experiments and the root of the shared unknowns' covariance.
 * Returns the largest change, as a part of the degrees of freedom. */
double noise_levels_relever(Context *context, NoiseLevels *noise, const double *shared_root);
/* Gives the factors to the streams of the view that the levels were made for. */
void noise_levels_publish(const NoiseLevels *noise, const View *view);

#endif
