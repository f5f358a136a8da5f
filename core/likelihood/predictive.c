#include "likelihood/predictive.h"

#include "base/quantile.h"

/* Fewer draws say little about the tails. More add little, and are thinned to save time. */
enum { LEAST_DRAWS = 200, MOST_DRAWS = 4000 };
/* The trapezoidal rule over a normal prediction, out to five standard deviations. */
enum { HALF_GRID = 100 };
#define GRID_SPACING 0.05

static bool is_normal(const Family *family) {
  return family == &family_normal || !family->log_tail;
}

static double draw_at(Draws draws, size_t k) {
  return draws.values[k * draws.stride];
}

static double mean_of(Draws draws, size_t count) {
  double sum = 0;
  for (size_t k = 0; k < count; k++)
    sum += draw_at(draws, k);
  return sum / (double)count;
}

/* P(Y ≤ value) given the prediction h. */
static double probability_given(const Predictive *p, double value, double h, double scale,
                                double shape) {
  const Family *family = p->family;
  Datum datum = {family->counts ? floor(value) : value, shape};
  bool binomial = family == &family_binomial;
  double slope;
  if ((family->counts || p->logarithmic) && (value < 0 || h <= 0))
    return value >= 0;
  if (binomial && (value >= shape || h >= 1))
    return value >= shape;
  double r = family->counts ? family->counts->misfit(h, datum, &slope)
                            : (p->logarithmic ? log(h / value) : h - value) / scale;
  return is_normal(family) ? normal_probability(-r) : exp(family->log_tail(r, datum, false));
}

/* At so many standard deviations from the mean. */
static double prediction_at(const Predictive *p, double deviations) {
  double m = p->mean, change = deviations * p->std;
  if (change == 0)
    return m;
  if (p->family == &family_binomial)
    return m / (m + (1 - m) * exp(-change / (m * (1 - m))));
  return p->family->counts || p->logarithmic ? m * exp(change / m) : m + change;
}

static double probability_below(const Predictive *p, double value, double scale, double shape) {
  double sum = 0, total = 0;
  for (size_t k = 0; p->count >= LEAST_DRAWS && k < p->count;
       k += (p->count - 1) / MOST_DRAWS + 1) {
    sum += probability_given(p, value, draw_at(p->predictions, k), draw_at(p->scales, k),
                             draw_at(p->shapes, k));
    total++;
  }
  for (int k = -HALF_GRID; p->count < LEAST_DRAWS && k <= HALF_GRID; k++) {
    double deviations = k * GRID_SPACING, weight = exp(-deviations * deviations / 2);
    sum += weight * probability_given(p, value, prediction_at(p, deviations), scale, shape);
    total += weight;
  }
  return sum / total;
}

/* By bisection, to a millionth of `width`, or to a whole count. */
static double search(const Predictive *p, double level, double width, double scale, double shape) {
  enum { MOST_DOUBLINGS = 60, HALVINGS = 22 };
  double centre = p->family == &family_binomial ? p->mean * shape : p->mean;
  double low = centre - width, high = centre + width;
  int doublings = 0;
  for (; doublings < MOST_DOUBLINGS && probability_below(p, low, scale, shape) >= level;
       doublings++)
    low -= high - low;
  for (; doublings < MOST_DOUBLINGS && !(probability_below(p, high, scale, shape) >= level);
       doublings++)
    high += high - low;
  if (doublings == MOST_DOUBLINGS)
    return NAN;
  for (int i = 0; i < HALVINGS + doublings && !(p->family->counts && high - low <= 1); i++) {
    double middle = (low + high) / 2;
    *(probability_below(p, middle, scale, shape) < level ? &low : &high) = middle;
  }
  return p->family->counts ? floor(high) : high;
}

double predictive_quantile(const Predictive *p, double level) {
  const CountFamily *counts = p->family->counts;
  double scale = mean_of(p->scales, p->count), shape = mean_of(p->shapes, p->count);
  bool positive = counts || p->logarithmic;
  if (!isfinite(p->mean + p->std + shape) || (positive && p->mean < 0) || !(counts || scale > 0))
    return NAN;
  if (counts)
    return search(p, level, 1 + 3 * (sqrt(fabs(counts->moments(p->mean, shape).variance)) + p->std),
                  scale, shape);
  double spread = hypot(p->logarithmic ? p->std / p->mean : p->std, scale);
  double reach = normal_quantile(level) * spread;
  if (is_normal(p->family) && p->count < LEAST_DRAWS)
    return p->logarithmic ? p->mean * exp(reach) : p->mean + reach;
  return search(p, level, 3 * spread * (p->logarithmic ? p->mean : 1), scale, shape);
}
