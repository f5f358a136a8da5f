/* What follows each analysis to make up for the spread that a small ensemble loses: relaxation to
 * the forecast's spread (Whitaker and Hamill, 2012), then inflation. Inflation also multiplies the
 * components that no observation reaches, so their spread is watched.
 *
 * Adaptive inflation has a factor for each component. The innovations near it give a noisy estimate
 * of how much too small the forecast's variance was, and the factor moves part of the way, as in a
 * Kalman filter (Miyoshi, 2011). It is applied only as far as the analysis reached the component.
 */
#ifndef ENSEMBLE_INFLATION_H
#define ENSEMBLE_INFLATION_H

#include "methods/ensemble/filter.h"
#include "methods/ensemble/health.h"

typedef struct Inflation Inflation;

/* NULL if the settings ask for neither, or on failure. The calls below then do nothing. */
Inflation *inflation_new(Context *context, const View *view, const EnsembleSettings *settings);
double inflation_bytes(const View *view, const EnsembleSettings *settings);

void inflation_see_forecast(Inflation *inflation, double *z);
/* Only adaptive inflation needs `fits`, one a component. */
void inflation_apply(Inflation *inflation, size_t node, const Fit *fits, double *z);
/* Reports the adaptive factors, and names a spread that has run away: in a warning, or in the
 * message of a run that has failed. */
void inflation_report(Context *context, const Inflation *inflation);

#endif
