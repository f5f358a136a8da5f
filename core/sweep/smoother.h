/* Walks a filter's tape backwards: the estimates given every observation. See sweep/filter.h. */
#ifndef SWEEP_SMOOTHER_H
#define SWEEP_SMOOTHER_H

#include "sweep/filter.h"

typedef struct {
  const Filter *filter;
  /* A row for each coordinate of ξ: its mean, as sweep/replay.h has it, and then `errors` columns
   * of a root of the covariance. */
  Rows coordinates;
  size_t errors, full_stride;
  double *work, *spread;
  const double *cursor;
} Smoother;

/* filter_bytes() counts one. */
Smoother *smoother_new(Context *context, const Filter *filter, bool with_std);
double smoother_bytes(const View *view, bool with_std);

/* Stands at the last node that the filter marked. */
void smoother_begin(Smoother *smoother, bool with_std);
/* The deviation at this node. */
void smoother_shift(const Smoother *smoother, double *shift);
/* Writes the standard deviations at this node unless `std` is NULL, and its band about z. */
void smoother_errors(Smoother *smoother, double *std, Bands *bands, size_t node, const double *z);
/* Steps to the node before. Unless NULL, `controls` receives the mean of the standard normal
 * numbers that multiplied the noise's root on the way, or the prior's at the first node. */
void smoother_back(Smoother *smoother, double *controls);

#endif
