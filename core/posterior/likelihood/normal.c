#include "posterior/likelihood/family.h"

static Loss loss(double r, double shape) {
  (void)shape;
  return (Loss){r * r / 2, r, 1};
}

static double log_normaliser(double shape) {
  (void)shape;
  return LOG_ROOT_TWO_PI;
}

const Family family_normal = {loss, log_normaliser};
