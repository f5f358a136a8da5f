/* Stands in for the tangents: (f(x + τ δ) - f(x)) / τ for a batch of increments δ. A τ of 0 is
 * chosen at each call, between the errors of rounding and of curvature. */
#ifndef LM_ENKS_DIFFERENCES_H
#define LM_ENKS_DIFFERENCES_H

#include "methods/ensemble/members.h"

/* The range of a chosen τ. Rounding spoils a quotient below it, and curvature above. */
#define LEAST_TAU 1e-7
#define MOST_TAU 1e-3

typedef struct {
  Evaluator *evaluator;
  Stepper *stepper;
  size_t count;
  double *points, *values, *weights;
  double *base; /* f(x), after a call */
} Differences;

Differences differences_new(Context *context, const View *view, size_t count);
double differences_bytes(const View *view, size_t count, size_t threads);

/* Takes batches of d->count. `next` may be `dx`. */
void differences_advance(Differences *d, size_t node, const double *x, double tau, const double *dx,
                         double *next);
/* Takes any batch up to that. Misfits are weighted as Huber's cost asks. Returns their number. */
size_t differences_misfit(Differences *d, size_t node, const double *x, double tau, size_t count,
                          const double *dx, double *dr);

#endif
