/* Laplace's distribution, whose fit has the least absolute deviations. */
#include "likelihood/family.h"

/* Within this of zero the cost is a parabola, which moves no fitted value by more. */
#define ROUNDED 1e-3

/* The square with the weight 1/|r| lies above the cost, so that reweighting always descends. */
static Loss loss(double r, Datum datum) {
  double size = fmax(fabs(r), ROUNDED);
  (void)datum;
  return (Loss){(r * r / size + size) / 2, r / size, 1 / size, 1};
}

static double log_normaliser(Datum datum) {
  (void)datum;
  return M_LN2;
}

static double log_tail(double r, Datum datum, bool above) {
  (void)datum;
  return (r < 0) == above ? -fabs(r) - M_LN2 : log1p(-exp(-fabs(r)) / 2);
}

static double scale_information(double shape) {
  (void)shape;
  return 1;
}

static double variance(double shape) {
  (void)shape;
  return 2;
}

const Family family_laplace = {.name = "laplace",
                               .loss = loss,
                               .variance = variance,
                               .log_normaliser = log_normaliser,
                               .log_tail = log_tail,
                               .scale_information = scale_information,
                               .kinked = true};
