/* Turns the ensemble at each node into the estimate that a method hands out. */
#ifndef ENSEMBLE_ESTIMATES_H
#define ENSEMBLE_ESTIMATES_H

#include "posterior/bands.h"

typedef struct {
  const View *view;
  const Output *output;
  size_t members;
  Bands *bands, *forecast_bands;
  double *mean, *std;
  double *forecast; /* NULL for a smoother */
} Estimates;

/* A `quiet` run has no use for the predictions' errors. */
Estimates estimates_new(Context *context, const View *view, const Output *output, size_t members,
                        bool filtered, bool quiet);
double estimates_bytes(const View *view, bool filtered, bool quiet);

/* For a filter, before the node's observations are used. */
void estimates_see_forecast(Estimates *e, size_t node, double *z);
/* `priors` are optional. */
Status estimates_hand_out(Estimates *e, size_t node, double *z, const ValuePrior *priors);

#endif
