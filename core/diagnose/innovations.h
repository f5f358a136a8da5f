/* How the background and the analysis compare with each stream: statistics, and fitted values. */
#ifndef DIAGNOSE_INNOVATIONS_H
#define DIAGNOSE_INNOVATIONS_H

#include "posterior/outcome.h"

typedef struct Innovations Innovations;

Innovations *innovations_new(Context *context, const View *view);
double innovations_bytes(const View *view);
/* Takes each node in turn. `background` is a state, or NULL where it could not be run. */
Status innovations_add(Context *context, Innovations *innovations, size_t node,
                       const Estimate *estimate, const double *background);
void innovations_report(Context *context, Innovations *innovations);

/* Reports twice the cost over the number of observations, and warns if that is far from 1. */
void report_consistency(Context *context, const View *view, double cost);

#endif
