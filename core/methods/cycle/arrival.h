/* The prior of the next window where the covariance is carried: a Kalman filter, linearised along
 * this window's analysis and stopped where the next one starts.
 *
 * It has then seen no later observation, so the next window takes all of its own, the overlap's
 * included, and still counts none twice. On a linear problem that is exact with any overlap and any
 * model error; on a nonlinear one each observation is linearised afresh by every window that holds
 * it. The smoothed state would not do: it cannot carry the model errors found in the overlap. */
#ifndef CYCLE_ARRIVAL_H
#define CYCLE_ARRIVAL_H

#include "sweep/filter.h"

typedef struct {
  Filter *filter;
  double *state; /* the analysis at the last node taken; the filter's shift counts from it */
  double *spare, *misfits, *weights;
  double log_scale;
  /* By how much the model has widened the states' errors, and the observations have narrowed them:
   * logarithms, averaged over the states. */
  double growth, shrinkage;
  double *std;
} Arrival;

/* NULL on failure. */
Arrival *arrival_new(Context *context, const View *window);
double arrival_bytes(const View *window);
/* Takes the analysis at each node in turn, from the window's first. */
void arrival_take(Arrival *arrival, size_t node, const double *z);
/* Writes the filter's root, of size × columns, times `inflation`, and spoils the filter. With
 * `spares_parameters` only the error that the parameters do not explain is inflated. */
void arrival_root(Arrival *arrival, double inflation, bool spares_parameters, double *root);
/* Of the observations at the nodes taken. */
double arrival_log_likelihood(const Arrival *arrival);

#endif
