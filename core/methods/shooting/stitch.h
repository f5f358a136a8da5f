/* Joins the segments of multiple shooting into one trajectory of the model.
 *
 * The segments never meet exactly, and a jump is dear where Q is small and impossible where it is
 * singular. So the model is run from z(0) under the segments' forcing Q λ, plus a fraction of the
 * model error that would lead back to them. The cost is that of this very run. */
#ifndef SHOOTING_STITCH_H
#define SHOOTING_STITCH_H

#include "methods/shooting/ending.h"
#include "methods/shooting/segments.h"

typedef struct {
  const Segments *segments;
  Recursion *r;
  double *z, *next, *forcing, *correction;
  /* Set by stitch_choose(). */
  double feedback;
  Cost cost;
  size_t lost; /* the node at which the run is no longer finite, or SIZE_MAX */
} Stitch;

Stitch *stitch_new(Context *context, const Segments *segments, Recursion *r);
double stitch_bytes(const View *view);
/* Finds the fraction that costs least, and returns that cost, which may be INFINITY. */
double stitch_choose(Stitch *stitch, const double *unknowns);
void stitch_deliver(Stitch *stitch, const double *unknowns, Delivery *delivery);

#endif
