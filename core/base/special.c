#include "base/special.h"

#include <float.h>
#include <math.h>

/* The series and fractions need about √a terms, and this serves counts up to 1e10. */
enum { MOST_TERMS = 1000000 };
/* Beyond these, the asymptotic series below are exact to rounding. */
#define STIRLING_SERIES 15.0
#define NORMAL_SERIES 30.0

double stirling_error(double x) {
  int sign; /* lgamma() would write a global */
  if (x < STIRLING_SERIES)
    return lgamma_r(x, &sign) - (x - 0.5) * log(x) + x - LOG_ROOT_TWO_PI;
  double u = 1 / (x * x);
  return (1.0 / 12 - u * (1.0 / 360 - u * (1.0 / 1260 - u * (1.0 / 1680 - u / 1188)))) / x;
}

double log_normal_tail(double x) {
  if (x < NORMAL_SERIES)
    return x < 0 ? log1p(-erfc(-x / M_SQRT2) / 2) : log(erfc(x / M_SQRT2) / 2);
  double u = 1 / (x * x);
  return -x * x / 2 - log(x) - LOG_ROOT_TWO_PI +
         log1p(-u * (1 - 3 * u * (1 - 5 * u * (1 - 7 * u))));
}

/* Lentz's evaluation of b₀ + a₁/(b₁ + a₂/(b₂ + ...)). */
typedef struct {
  double value, c, d;
} Fraction;

static double not_zero(double x) {
  return x != 0 ? x : DBL_MIN;
}

/* Returns whether the term changed nothing. */
static bool add_term(Fraction *f, double a, double b) {
  f->d = 1 / not_zero(b + a * f->d);
  f->c = not_zero(b + a / f->c);
  f->value *= f->c * f->d;
  return !(fabs(f->c * f->d - 1) > 2 * DBL_EPSILON);
}

static double log_complement(double log_p) {
  return log_p > -M_LN2 ? log(-expm1(log_p)) : log1p(-exp(log_p));
}

/* ln(x^a e^(a - x) / a^a) */
static double log_peak_ratio(double a, double x) {
  double t = log(x / a);
  return a * (t - expm1(t));
}

double log_gamma_ratio(double a, double x, bool upper) {
  double front = log_peak_ratio(a, x) + log(a) / 2 - LOG_ROOT_TWO_PI - stirling_error(a), tail;
  bool finds_upper = x > a + 1;
  if (finds_upper) {
    Fraction f = {x + 1 - a, x + 1 - a, 0};
    for (int k = 1; k < MOST_TERMS && !add_term(&f, k * (a - k), x + 1 - a + 2.0 * k);)
      k++;
    tail = front - log(f.value);
  } else {
    double term = 1 / a, sum = term;
    for (int k = 1; k < MOST_TERMS && term > DBL_EPSILON * sum; k++)
      sum += term *= x / (a + k);
    tail = front + log(sum);
  }
  return finds_upper == upper ? tail : log_complement(tail);
}

/* By the fraction of DLMF 8.17.22, which is quick below the mean. */
static double log_beta_below_mean(double a, double b, double x, double y) {
  double n = a + b;
  double front = log_peak_ratio(a, n * x) + log_peak_ratio(b, n * y) + log(b / (a * n)) / 2 -
                 LOG_ROOT_TWO_PI - stirling_error(a) - stirling_error(b) + stirling_error(n);
  Fraction f = {1, 1, 0};
  for (int k = 0; k < MOST_TERMS; k++) {
    double even = a + 2.0 * k;
    bool settled = add_term(&f, -(a + k) * (n + k) * x / (even * (even + 1)), 1);
    if (add_term(&f, (k + 1) * (b - k - 1) * x / ((even + 1) * (even + 2)), 1) && settled)
      break;
  }
  return front - log(f.value);
}

double log_beta_ratio(double a, double b, double x, double y) {
  return x * (b + 1) < y * (a + 1) ? log_beta_below_mean(a, b, x, y)
                                   : log_complement(log_beta_below_mean(b, a, y, x));
}
