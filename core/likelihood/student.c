/* Student's t, whose shape is its degrees of freedom ν. The weight is that of the EM algorithm,
 * scaled so that its mean is the information (Lange, Little and Taylor). */
#include "likelihood/family.h"

static Loss loss(double r, Datum datum) {
  double dof = datum.shape, weight = (dof + 1) / (dof + r * r);
  return (Loss){(dof + 1) / 2 * log1p(r * r / dof), weight * r, weight,
                weight * (dof + 1) / (dof + 3)};
}

static double log_normaliser(Datum datum) {
  double half = datum.shape / 2;
  return LOG_ROOT_TWO_PI + 0.5 - half * log1p(1 / datum.shape) + stirling_error(half) -
         stirling_error(half + 0.5);
}

static double log_tail(double r, Datum datum, bool above) {
  double dof = datum.shape, total = dof + r * r;
  double far = (r != 0 ? log_beta_ratio(dof / 2, 0.5, dof / total, r * r / total) : 0) - M_LN2;
  return (r < 0) == above ? far : log1p(-exp(far));
}

static double scale_information(double dof) {
  return 2 * dof / (dof + 3);
}

/* This is within 1% of ν² (ψ′(ν/2) - ψ′((ν + 1)/2))/4 - ν (ν + 3)/(2 (ν + 1)²) for ν from 1. */
static double shape_information(double r, Datum datum, double *coupling) {
  double dof = datum.shape;
  (void)r;
  *coupling = -1 / (dof + 1);
  return 1.5 / (dof * dof + 2.1 * dof + 1.5);
}

static double variance(double dof) {
  return dof > 2 ? dof / (dof - 2) : INFINITY;
}

const Family family_student = {.name = "student",
                               .shape_key = "dof",
                               .loss = loss,
                               .variance = variance,
                               .log_normaliser = log_normaliser,
                               .log_tail = log_tail,
                               .scale_information = scale_information,
                               .shape_information = shape_information};
