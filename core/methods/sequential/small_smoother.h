/* The Kalman smoother on the kernels of sweep/small.h, for a small state that is well scaled beside
 * its model error. It gives up on anything else, which is left to the square-root sweep. */
#ifndef SEQUENTIAL_SMALL_SMOOTHER_H
#define SEQUENTIAL_SMALL_SMOOTHER_H

#include "methods/sequential/kalman.h"

typedef struct {
  double *forecasts, *means; /* a row a node */
  double *std;               /* a row a kept node; NULL if unwanted */
  Bands *bands;
  Cost cost; /* of the background and the model error, if the model is affine */
} Smoothed;

/* On success the Kalman's filter stands as after a forward pass, but for its tape. */
bool small_smooth(Kalman *kalman, Smoothed *smoothed);

#endif
