/* Huber's cost: a square up to k, and a line beyond. The weight ρ′/r gives a square that lies above
 * it, so that reweighting always descends. */
#include <math.h>

#include "posterior/likelihood/family.h"

static Loss loss(double r, double k) {
  double size = fabs(r);
  return size > k ? (Loss){k * (size - k / 2), copysign(k, r), k / size} : (Loss){r * r / 2, r, 1};
}

static double log_normaliser(double k) {
  return log(sqrt(2 * M_PI) * erf(k / M_SQRT2) + 2 * exp(-k * k / 2) / k);
}

const Family family_huber = {loss, log_normaliser};
