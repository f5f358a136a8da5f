/* Counts with the variance μ + μ²/k, where the shape k is the dispersion. */
#include "likelihood/family.h"

/* Above this dispersion the information of ln k is within 1% of its limit. */
#define NEARLY_POISSON 100.0
/* The trapezoidal rule in ln t: its step, and the range of k t and of μ t that it covers. */
#define QUADRATURE_STEP 0.5
#define GREATEST_EXPONENT 40.0
#define LEAST_EXPONENT 1e-4

static Loss loss(double r, Datum datum) {
  double y = datum.value, k = datum.shape, mean = mean_of_misfit(r, datum);
  double cost = (y + k) * log1p((mean - y) / (y + k)) - (y > 0 ? y * log(mean / y) : 0);
  double share = k / (mean + k);
  return count_loss(cost, share * (mean - y), share * mean, y + 0.5);
}

static double log_normaliser(Datum datum) {
  double y = datum.value, k = datum.shape;
  return y > 0 ? family_poisson.log_normaliser(datum) + log1p(y / k) / 2 + stirling_error(k) -
                     stirling_error(y + k)
               : 0;
}

static double log_tail(double r, Datum datum, bool above) {
  double k = datum.shape, mean = mean_of_misfit(r, datum);
  double p = mean / (mean + k), q = k / (mean + k);
  return above ? log_beta_ratio(datum.value + 1, k, p, q)
               : log_beta_ratio(k, datum.value + 1, q, p);
}

static CountMoments moments(double mean, double k) {
  double variance = mean + mean * mean / k;
  return (CountMoments){mean, variance, 6 / k + 1 / variance};
}

/* The information of k is ψ′(k) - E ψ′(k + Y) - μ/(k (k + μ)). Each term is a Laplace transform at
 * k, the second through the generating function G of Y. */
static double shape_information(double r, Datum datum, double *coupling) {
  double k = datum.shape, mean = mean_of_misfit(r, datum), sum = 0;
  *coupling = 0;
  if (k > NEARLY_POISSON || mean < LEAST_EXPONENT * k)
    return pow(mean / (mean + k), 2) * k / (2 * (k + 1));
  double t = GREATEST_EXPONENT / k;
  while (t * (mean + k) > LEAST_EXPONENT) {
    double rise = -expm1(-t), one_less_g = -expm1(-k * log1p(mean * rise / k));
    sum += t * exp(-k * t) * (t / rise * one_less_g + expm1(-mean * t));
    t *= exp(-QUADRATURE_STEP);
  }
  return k * k * sum * QUADRATURE_STEP;
}

const Family family_negative_binomial = {
    .name = "negative_binomial",
    .shape_key = "dispersion",
    .loss = loss,
    .log_normaliser = log_normaliser,
    .log_tail = log_tail,
    .counts = &(const CountFamily){log_mean_misfit, mean_of_misfit, moments},
    .shape_information = shape_information};
