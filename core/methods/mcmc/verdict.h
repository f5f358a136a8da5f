/* Whether a sample can be trusted, in numbers and in words; and its draws in the result. */
#ifndef MCMC_VERDICT_H
#define MCMC_VERDICT_H

#include "methods/mcmc/chains.h"
#include "sample/mixing.h"

/* The worst that has been seen. */
typedef struct {
  Mixing *mixing;
  const Sample *sample;
  double rhat, ess;
  const char *rhat_name, *ess_name;
} Verdict;

/* Counts a quantity's draws in the verdict. */
void verdict_take(Verdict *verdict, const char *name, const double *values);
/* Counts every entry of x too, reports the sampler's diagnostics, and warns. */
Ending verdict_conclude(Context *context, Verdict *verdict);

/* A table with a row for each chain. */
void report_draws(Context *context, const Sample *sample, const char *path, const double *values);

#endif
