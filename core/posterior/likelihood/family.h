/* A family of observation errors. Methods see every family as weighted least squares: a value with
 * the misfit r costs ρ(r), and about r that is ½ (ρ′/w + w δr)² with a weight w that the family
 * chooses. */
#ifndef LIKELIHOOD_FAMILY_H
#define LIKELIHOOD_FAMILY_H

#include <math.h>

#define LOG_ROOT_TWO_PI 0.91893853320467274178

typedef struct {
  double cost, slope; /* ρ and ρ′ */
  double curvature;   /* w², which is positive */
} Loss;

typedef struct {
  Loss (*loss)(double r, double shape);
  /* The log density of r is -ρ(r) less this. */
  double (*log_normaliser)(double shape);
} Family;

/* Huber's shape is its k. */
extern const Family family_normal, family_huber, family_student;

/* lgamma() writes a global sign. */
static inline double log_gamma(double x) {
  int sign;
  return lgamma_r(x, &sign);
}

#endif
