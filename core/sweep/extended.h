/* The extended Kalman filter: the square-root filter, linearised at its own running estimate. */
#ifndef SWEEP_EXTENDED_H
#define SWEEP_EXTENDED_H

#include "sweep/iterated.h"
#include "sweep/robust.h"

typedef struct {
  Filter *filter;
  double inflation;
  const double *scales; /* of the prior's columns, or NULL */
  bool gates;           /* applies `reject_beyond` */
  double *forecast; /* at this node, before its observations: the filter's shift counts from it */
  double *mean;     /* after them, within the bounds */
  double *spare;
  Bands *forecast_bands; /* optional: set at each node before its observations */
  Iterated *iterated;    /* NULL unless the view has general errors */
  Robust *robust;        /* or else, unless a stream has `huber` */
} Extended;

Extended *extended_new(Context *context, Filter *filter);
double extended_bytes(const View *view);

/* Moves to a node, from the one before or from the prior at the first, and takes its observations.
 * Fails the context where the model or an operator is not finite. */
Status extended_step(Context *context, Extended *extended, size_t node);

#endif
