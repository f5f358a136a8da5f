/* Continues the analysis past the window, with its uncertainty. */
#ifndef DIAGNOSE_FORECAST_H
#define DIAGNOSE_FORECAST_H

#include "posterior/outcome.h"

Status report_forecast(Context *context, const View *view, const double *last,
                       const Spread *spread);
/* For a spread of this kind and number of columns. */
double forecast_bytes(const View *view, SpreadKind kind, size_t columns);

/* The mean of each row, for an ensemble, and its standard deviation. `mean` may be NULL. */
void spread_moments(const Spread *spread, size_t size, double *mean, double *std);

#endif
