/* Successes in n trials, where n is the shape and the prediction is the probability. The misfit is
 * its logit less the empirical one, ln((y + ½)/(n - y + ½)), over that one's standard deviation. */
#include <float.h>

#include "likelihood/family.h"

static double unit_square(Datum datum) {
  return (datum.value + 0.5) * (datum.shape - datum.value + 0.5) / (datum.shape + 1);
}

static double empirical_logit(Datum datum) {
  return log((datum.value + 0.5) / (datum.shape - datum.value + 0.5));
}

static double logit_of(double r, Datum datum) {
  return empirical_logit(datum) + r / sqrt(unit_square(datum));
}

static double logistic(double x) {
  return 1 / (1 + exp(-x));
}

/* A probability of exactly 0 or 1 is certain to give no successes, or no failures. */
static double misfit(double p, Datum datum, double *slope) {
  bool none = datum.value == 0 && p >= 0 && p < DBL_MIN, all = datum.value == datum.shape && p == 1;
  double unit = sqrt(unit_square(datum));
  *slope = none || all ? 0 : unit / (p * (1 - p));
  return unit *
         (log(none ? DBL_MIN : p) - (all ? log(DBL_MIN) : log1p(-p)) - empirical_logit(datum));
}

static double prediction(double r, Datum datum) {
  return fmin(logistic(logit_of(r, datum)), 1 - DBL_EPSILON);
}

static double half_deviance(double count, double expected) {
  return count > 0 ? count * log(count / expected) : 0;
}

static Loss loss(double r, Datum datum) {
  double y = datum.value, n = datum.shape, logit = logit_of(r, datum);
  double p = logistic(logit), q = logistic(-logit);
  return count_loss(half_deviance(y, n * p) + half_deviance(n - y, n * q), (n - y) * p - y * q,
                    n * p * q, unit_square(datum));
}

static double log_normaliser(Datum datum) {
  double y = datum.value, n = datum.shape;
  return y > 0 && y < n ? LOG_ROOT_TWO_PI + log(y * (n - y) / n) / 2 + stirling_error(y) +
                              stirling_error(n - y) - stirling_error(n)
                        : 0;
}

static double log_tail(double r, Datum datum, bool above) {
  double y = datum.value, n = datum.shape;
  if (y >= n)
    return above ? -INFINITY : 0;
  double p = logistic(logit_of(r, datum)), q = logistic(-logit_of(r, datum));
  return above ? log_beta_ratio(y + 1, n - y, p, q) : log_beta_ratio(n - y, y + 1, q, p);
}

static CountMoments moments(double p, double n) {
  double variance = n * p * (1 - p);
  return (CountMoments){n * p, variance, (1 - 6 * p * (1 - p)) / variance};
}

const Family family_binomial = {.name = "binomial",
                                .shape_key = "trials",
                                .loss = loss,
                                .log_normaliser = log_normaliser,
                                .log_tail = log_tail,
                                .counts = &(const CountFamily){misfit, prediction, moments}};
