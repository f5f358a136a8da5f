/* With r = distance / length, the exponential (ν = 1/2) and SOAR (ν = 3/2) correlations are
 * ∫ exp(−r²/4t) t^(ν−1) exp(−t) dt / Γ(ν) over t > 0. Cutting the integral at t = a² splits them
 * as in Ewald's summation, and both parts have closed forms. */
#include <math.h>

#include "covariance/field.h"

/* Lengths at which each type has fallen to 1e-11. */
static const double REACH[] = {
    [CORRELATION_GAUSSIAN] = 7.2, [CORRELATION_EXPONENTIAL] = 25.4, [CORRELATION_SOAR] = 28.8};

static double whole(CorrelationType type, double r) {
  switch (type) {
  case CORRELATION_GAUSSIAN:
    return exp(-r * r / 2);
  case CORRELATION_EXPONENTIAL:
    return exp(-r);
  default:
    return (1 + r) * exp(-r);
  }
}

double kernel_at(const Kernel *kernel, double distance) {
  const Correlation *correlation = kernel->correlation;
  double r = fmin(distance / correlation->length, 1e3);
  if (kernel->part == KERNEL_WHOLE)
    return whole(correlation->type, r);
  double a = kernel->split / correlation->length / M_SQRT2, b = distance / kernel->split / M_SQRT2;
  double sign = kernel->part == KERNEL_WIDE ? 1 : -1;
  double falling = exp(-r) * erfc(sign * (a - b)), rising = a + b < 26 ? exp(r) * erfc(a + b) : 0;
  if (correlation->type == CORRELATION_EXPONENTIAL)
    return (falling + sign * rising) / 2;
  return ((1 + r) * falling + sign * (1 - r) * rising) / 2 +
         sign * M_2_SQRTPI * a * exp(-a * a - b * b);
}

double kernel_reach(const Kernel *kernel) {
  double reach = REACH[kernel->correlation->type] * kernel->correlation->length;
  return kernel->part == KERNEL_NARROW ? fmin(reach, REACH[CORRELATION_GAUSSIAN] * kernel->split)
                                       : reach;
}

double axis_distance(const Axis *axis, double cells) {
  double points = (double)axis->points;
  return axis->spacing *
         fabs(axis_periodic(axis) ? points / M_PI * sin(M_PI * cells / points) : cells);
}
