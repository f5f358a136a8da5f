/* Warm-up and sampling. The chains run side by side for a round of iterations at a time, and pool
 * what they have learnt between rounds, so the draws do not depend on the number of threads. */
#ifndef MCMC_CHAINS_H
#define MCMC_CHAINS_H

#include "methods/mcmc/start.h"

typedef struct {
  size_t chains, draws, warmup;
  double acceptance;
  uint64_t seed;
} SamplerSettings;

/* Each array has the first chain's draws, then the second's. */
typedef struct {
  size_t chains, draws, size;
  double *x; /* a row a draw */
  double *log_density, *energy, *diverged;
  size_t divergences, saturations, gradients;
  double step;
} Sample;

double chains_bytes(const View *view, const SamplerSettings *settings);
double sample_bytes(const View *view, const SamplerSettings *settings);
Status chains_run(Context *context, const View *view, const SamplerSettings *settings,
                  Scaling *scaling, Sample *sample);

#endif
