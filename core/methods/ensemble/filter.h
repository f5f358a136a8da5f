/* The ensemble Kalman filter and smoother, in all their forms. */
#ifndef ENSEMBLE_FILTER_H
#define ENSEMBLE_FILTER_H

#include "methods/ensemble/neighbours.h"
#include "posterior/outcome.h"

typedef struct {
  size_t members;
  uint64_t seed;
  bool perturbed; /* perturbed observations rather than the square root */
  bool rotate;
  bool quiet; /* no progress and no warnings */
  double inflation, relaxation;
  bool adaptive;             /* inflation is found from the innovations */
  Localization localization; /* a radius of 0 for none */
  size_t lag;                /* in steps: 0 for a filter, SIZE_MAX for the whole window */
} EnsembleSettings;

Status ensemble_run(Context *context, const View *view, const EnsembleSettings *settings,
                    const Output *output, Outcome *outcome);
double ensemble_bytes(const View *view, const EnsembleSettings *settings, size_t threads);
/* What stays allocated after the run: the last ensemble. */
double ensemble_kept_bytes(const View *view, const EnsembleSettings *settings);

#endif
