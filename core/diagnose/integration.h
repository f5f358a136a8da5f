/* Estimates the integrator's error by halving its step along the analysis. The error is carried
 * from one observation time to the next, and measured there against the observations' errors. */
#ifndef DIAGNOSE_INTEGRATION_H
#define DIAGNOSE_INTEGRATION_H

#include "posterior/evaluator.h"

typedef struct IntegrationCheck IntegrationCheck;

/* For a model with a `refined` step. */
IntegrationCheck *integration_check_new(Context *context, const View *view);
double integration_check_bytes(const View *view);
/* Takes the analysis at each node in turn, with its departures if the node has observations. */
void integration_check_add(IntegrationCheck *check, Evaluator *e, size_t node, const double *z,
                           const double *departures);
void integration_check_report(Context *context, const IntegrationCheck *check);

/* In a parameter's standard deviations: how far a halved step may move it without a warning. */
#define TOLERATED_INTEGRATION_BIAS 1
/* Of the parameter that it moves the most. Does nothing without a name. */
void warn_of_parameter_bias(Context *context, const char *name, double most);

#endif
