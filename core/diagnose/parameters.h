/* Reports the estimated parameters in their own units, with errors and correlations, and names
 * those that the data do not determine. */
#ifndef DIAGNOSE_PARAMETERS_H
#define DIAGNOSE_PARAMETERS_H

#include "optimize/trust_region.h"
#include "posterior/outcome.h"

/* A parameter with no prior is not determined if its error is this many times its size. */
#define UNDETERMINED_ERROR 10

Status report_parameters(Context *context, const View *view, const double *last,
                         const Outcome *outcome);
/* An end that is not finite stands as null. */
void report_interval(Context *context, const Parameter *parameter, Range interval);
/* The covariance of θ, or NULL if the outcome has none. */
const double *parameter_covariance(Context *context, const View *view, const Outcome *outcome);

#endif
