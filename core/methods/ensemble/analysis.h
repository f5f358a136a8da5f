/* One analysis of an ensemble: gating, the update, global or local, and the rotation. */
#ifndef ENSEMBLE_ANALYSIS_H
#define ENSEMBLE_ANALYSIS_H

#include "methods/ensemble/filter.h"
#include "methods/ensemble/health.h"
#include "posterior/evaluator.h"

typedef struct Analysis Analysis;

/* `e` takes batches of all the members. Up to `layers` ensembles are updated together. */
Analysis *analysis_new(Context *context, Evaluator *e, const EnsembleSettings *settings,
                       size_t layers);
double analysis_bytes(const View *view, const EnsembleSettings *settings, size_t layers,
                      size_t threads);

/* Compares the forecast z with a node's observations. With no values in `fit`, there is nothing to
 * update. Adds to the outcome's innovation cost and likelihood. */
Status analysis_observe(Context *context, Analysis *a, size_t node, const double *z, Random *random,
                        Fit *fit, Outcome *outcome);
/* Its two halves. The first returns the members' departures, which the caller may change. */
double *analysis_predict(Analysis *a, size_t node, const double *z);
Status analysis_compare(Context *context, Analysis *a, Random *random, Fit *fit, Outcome *outcome);
/* Updates ensembles of the state. */
Status analysis_update(Context *context, Analysis *a, double *const *layers, size_t layer_count);
/* The same update of any rows, for an analysis that is not localised. */
void analysis_update_rows(Analysis *a, size_t rows, double *x);
/* With adaptive inflation: for each component, the fit of the observations that it last saw. */
const Fit *analysis_point_fits(const Analysis *a);
/* Of a node that has not been handed out yet; NULL for a quiet run. */
const ValuePrior *analysis_priors(const Analysis *a, const Observations *seen);
/* Reports the rank histograms, and warns of what went wrong in the analyses. */
void analysis_report(Context *context, const Analysis *a);

#endif
