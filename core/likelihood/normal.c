#include "likelihood/family.h"

static Loss loss(double r, Datum datum) {
  (void)datum;
  return (Loss){r * r / 2, r, 1, 1};
}

static double log_normaliser(Datum datum) {
  (void)datum;
  return LOG_ROOT_TWO_PI;
}

static double log_tail(double r, Datum datum, bool above) {
  (void)datum;
  return log_normal_tail(above ? -r : r);
}

static double scale_information(double shape) {
  (void)shape;
  return 2;
}

const Family family_normal = {.name = "normal",
                              .loss = loss,
                              .log_normaliser = log_normaliser,
                              .log_tail = log_tail,
                              .scale_information = scale_information};
