/* Poisson counts. As for every family of counts, the cost is half the deviance. */
#include "likelihood/family.h"

static Loss loss(double r, Datum datum) {
  double y = datum.value, mean = mean_of_misfit(r, datum), t = log(mean / y);
  return count_loss(y > 0 ? y * (expm1(t) - t) : mean, mean - y, mean, y + 0.5);
}

static double log_normaliser(Datum datum) {
  double y = datum.value;
  return y > 0 ? LOG_ROOT_TWO_PI + log(y) / 2 + stirling_error(y) : 0;
}

static double log_tail(double r, Datum datum, bool above) {
  return log_gamma_ratio(datum.value + 1, mean_of_misfit(r, datum), !above);
}

static CountMoments moments(double mean, double shape) {
  (void)shape;
  return (CountMoments){mean, mean, 1 / mean};
}

const Family family_poisson = {.name = "poisson",
                               .loss = loss,
                               .log_normaliser = log_normaliser,
                               .log_tail = log_tail,
                               .counts =
                                   &(const CountFamily){log_mean_misfit, mean_of_misfit, moments}};
