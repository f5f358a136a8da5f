/* With r = distance / length, the exponential (ν = 1/2) and SOAR (ν = 3/2) correlations are
 * ∫ exp(−r²/4t) t^(ν−1) exp(−t) dt / Γ(ν) over t > 0. Cutting the integral at t = a² splits them
 * as in Ewald's summation, and both parts have closed forms. */
#include <math.h>

#include "covariance/field.h"
#include "covariance/lattice.h"

/* Lengths at which every type is 0, and nothing has overflowed yet. */
#define FAR 1e3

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
  double r = fmin(distance / correlation->length, FAR);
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

double correlation_of_levels(const Correlation *correlation, const Grid *grid, double apart) {
  size_t axis = (size_t)levels_of(grid).axes[LEVELS];
  double length = correlation->vertical > 0 && grid_is_geographic(grid) ? correlation->vertical
                  : grid_is_geographic(grid) ? correlation->axis_lengths[axis]
                                             : correlation_length(correlation, axis);
  double period = axis_period(&grid->axes[axis]);
  apart = fabs(period != 0 ? period / M_PI * sin(M_PI * apart / period) : apart);
  return length > 0 ? whole(correlation->type, fmin(apart / length, FAR)) : apart == 0;
}

bool correlation_is_formula(const Correlation *correlation, const Grid *grid) {
  int north = grid_axis(grid, AXIS_LATITUDE), east = grid_axis(grid, AXIS_LONGITUDE);
  return !grid->masked && (north == NO_AXIS || east == NO_AXIS ||
                           correlation_length(correlation, (size_t)north) ==
                               correlation_length(correlation, (size_t)east));
}

double correlation_of_places(const Correlation *correlation, const Grid *grid, const double *a,
                             const double *b) {
  Levels levels = levels_of(grid);
  int vertical = levels.axes[LEVELS];
  double r = 0;
  for (size_t k = ROWS; k <= COLUMNS; k++) {
    int d = levels.axes[k];
    if (d == NO_AXIS)
      continue;
    double period = axis_period(&grid->axes[d]), apart = a[d] - b[d];
    double length = correlation_length(correlation, (size_t)d);
    r = grid_is_geographic(grid)
            ? grid_distance(grid, a, b, true) / length
            : hypot(r, (period != 0 ? period / M_PI * sin(M_PI * apart / period) : apart) / length);
  }
  return whole(correlation->type, fmin(r, FAR)) *
         (vertical == NO_AXIS
              ? 1
              : correlation_of_levels(correlation, grid, a[vertical] - b[vertical]));
}
