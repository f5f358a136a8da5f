/* An unknown within bounds as a function of one that is free. */
#ifndef POSTERIOR_COORDINATE_H
#define POSTERIOR_COORDINATE_H

#include <math.h>

#include "optimize/trust_region.h"

typedef struct {
  double value, slope;
  double log_slope_slope; /* the derivative of ln |slope| */
} Bounded;

static inline Bounded bounded_from(Range range, double x) {
  if (isinf(range.lower) && isinf(range.upper))
    return (Bounded){x, 1, 0};
  if (isinf(range.upper))
    return (Bounded){range.lower + exp(x), exp(x), 1};
  if (isinf(range.lower))
    return (Bounded){range.upper - exp(x), -exp(x), 1};
  double below = 1 / (1 + exp(-x)), above = 1 / (1 + exp(x)), width = range.upper - range.lower;
  return (Bounded){x < 0 ? range.lower + width * below : range.upper - width * above,
                   width * below * above, above - below};
}

/* A value nearer to a bound than `margin` counts as that far from it. */
static inline double bounded_to(Range range, double value, double margin) {
  if (isinf(range.lower) && isinf(range.upper))
    return value;
  double above = fmax(value - range.lower, margin), below = fmax(range.upper - value, margin);
  return log(isinf(range.upper) ? above : isinf(range.lower) ? below : above / below);
}

#endif
