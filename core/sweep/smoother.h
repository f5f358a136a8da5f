/* Walks a filter's tape backwards: the estimates given every observation. See sweep/filter.h. */
#ifndef SWEEP_SMOOTHER_H
#define SWEEP_SMOOTHER_H

#include "sweep/filter.h"

typedef struct {
  const Filter *filter;
  /* Row 0 is the mean of ξ. With errors, the other rows are a root of its covariance, transposed.
   */
  Rows coordinates;
  Rows turned;
  double *work, *root;
  const double *cursor;
  bool with_std;
} Smoother;

/* filter_bytes() counts one. */
Smoother *smoother_new(Context *context, const Filter *filter, bool with_std);
double smoother_bytes(const Problem *problem, bool with_std);

/* Stands at the last node that the filter marked. */
void smoother_begin(Smoother *smoother, bool with_std);
/* The deviation at this node. */
void smoother_shift(const Smoother *smoother, double *shift);
/* The root of the covariance at this node, of size × columns, valid until the next call. */
Spread smoother_spread(Smoother *smoother);
/* Steps to the node before. Unless NULL, `controls` receives the mean of the standard normal
 * numbers that multiplied the noise's root on the way, or the prior's at the first node. */
void smoother_back(Smoother *smoother, double *controls);

#endif
