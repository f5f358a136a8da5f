/* Student's t, whose shape is its degrees of freedom ν. The weight is that of the EM algorithm. */
#include <math.h>

#include "posterior/likelihood/family.h"

static Loss loss(double r, double dof) {
  double weight = (dof + 1) / (dof + r * r);
  return (Loss){(dof + 1) / 2 * log1p(r * r / dof), weight * r, weight};
}

static double log_normaliser(double dof) {
  return log(M_PI * dof) / 2 + log_gamma(dof / 2) - log_gamma((dof + 1) / 2);
}

const Family family_student = {loss, log_normaliser};
