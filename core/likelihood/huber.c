/* Huber's cost: a square up to k, and a line beyond. The weight ρ′/r gives a square that lies above
 * it, so that reweighting always descends. */
#include "likelihood/family.h"

static Loss loss(double r, Datum datum) {
  double size = fabs(r), k = datum.shape;
  return size > k ? (Loss){k * (size - k / 2), copysign(k, r), k / size, k / size}
                  : (Loss){r * r / 2, r, 1, 1};
}

static double area(double k) {
  return sqrt(2 * M_PI) * erf(k / M_SQRT2) + 2 * exp(-k * k / 2) / k;
}

static double log_normaliser(Datum datum) {
  return log(area(datum.shape));
}

/* 1 + E[r² ρ″] */
static double scale_information(double k) {
  return 1 + (sqrt(2 * M_PI) * erf(k / M_SQRT2) - 2 * k * exp(-k * k / 2)) / area(k);
}

const Family family_huber = {.name = "huber",
                             .loss = loss,
                             .log_normaliser = log_normaliser,
                             .scale_information = scale_information};
