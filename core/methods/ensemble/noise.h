/* Noise levels that maximise an ensemble's likelihood. Every pass draws the same random numbers, so
 * that is a smooth function of the levels. */
#ifndef ENSEMBLE_NOISE_H
#define ENSEMBLE_NOISE_H

#include "methods/ensemble/filter.h"

/* ensemble_run() at the levels found, for an ensemble that is not localised. */
Status ensemble_run_fitted(Context *context, const View *view, const EnsembleSettings *settings,
                           const Output *output, Outcome *outcome);

#endif
