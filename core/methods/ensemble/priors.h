/* How the forecast ensemble stood to each observed value: its mean, its spread, and the value's
 * rank among the members. A rank histogram is flat if the spread is right, but only once each
 * member has an observation's error added, as is done here (Hamill, 2001). */
#ifndef ENSEMBLE_PRIORS_H
#define ENSEMBLE_PRIORS_H

#include "methods/ensemble/filter.h"
#include "posterior/evaluator.h"

typedef struct Priors Priors;

Priors *priors_new(Context *context, const View *view, const EnsembleSettings *settings);
double priors_bytes(const View *view, const EnsembleSettings *settings);

/* Each of these takes NULL, and then does nothing. `departures` has a row for each value. */
void priors_add(Priors *priors, const Observations *seen, const double *departures);
void priors_set_analysed(Priors *priors, const Observations *seen, const double *departures);
ValuePrior *priors_at(const Priors *priors, const Observations *seen);
void priors_report_ranks(Context *context, const Priors *priors);

#endif
