/* What follows from any family's table. */
#include "likelihood/family.h"

#include <float.h>

/* In standard deviations: it leaves a slope right to 1e-9, and a curvature to 1e-6. */
#define DIFFERENCE 1e-4
/* A mean far below its count has almost no information. A step in ln μ is kept within this. */
#define LONGEST_LOG_STEP 1e3
/* Enough doublings and halvings to cross the range of a double. */
enum { MOST_BISECTIONS = 1100 };

/* A count that lies below a bound is at most the whole number before it. */
static double censored_cost(const Family *family, double r, Datum datum, Censoring side) {
  if (family->counts) {
    double h = family->counts->prediction(r, datum), slope;
    datum.value = side == CENSORED_ABOVE ? floor(datum.value) : ceil(datum.value) - 1;
    r = family->counts->misfit(h, datum, &slope);
  }
  return -family->log_tail(r, datum, side == CENSORED_ABOVE);
}

Loss censored_loss(const Family *family, double r, Datum datum, Censoring side) {
  double step = DIFFERENCE * fmax(1, DIFFERENCE * fabs(r));
  double cost = censored_cost(family, r, datum, side);
  double ahead = censored_cost(family, r + step, datum, side) - cost;
  double behind = censored_cost(family, r - step, datum, side) - cost;
  double slope = (ahead - behind) / (2 * step), observed = (ahead + behind) / (step * step);
  /* In a heavy tail ρ″ is not positive. With this curvature the square stays above zero. */
  double least = cost > 0 ? slope * slope / (2 * cost) : 0;
  return (Loss){cost, slope, fmax(observed, least), fmax(observed, least)};
}

static bool reaches(const Family *family, double p, double y, double h, double shape) {
  Datum datum = {y, shape};
  double slope, r = family->counts ? family->counts->misfit(h, datum, &slope) : -y;
  return p < 0.5 ? family->log_tail(r, datum, false) >= log(p)
                 : !(family->log_tail(r, datum, true) > log1p(-p));
}

double family_quantile(const Family *family, double p, double h, double std, double shape) {
  family = family->log_tail ? family : &family_normal;
  CountMoments moments = family->counts ? family->counts->moments(h, shape) : (CountMoments){0};
  if (family->counts && !(moments.variance > 0))
    return moments.variance == 0 ? moments.mean : NAN;
  double low = -1, high = ceil(moments.mean + sqrt(moments.variance)) + 1;
  for (int k = 0; k < MOST_BISECTIONS && !family->counts && reaches(family, p, low, h, shape); k++)
    low *= 2;
  for (int k = 0; k < MOST_BISECTIONS && !reaches(family, p, high, h, shape); k++)
    high *= 2;
  for (int k = 0; k < MOST_BISECTIONS; k++) {
    double middle = family->counts ? floor((low + high) / 2) : (low + high) / 2;
    if (middle <= low || high - low < DBL_EPSILON * (1 + fabs(high)))
      break;
    *(reaches(family, p, middle, h, shape) ? &high : &low) = middle;
  }
  return family->counts ? high : h + std * high;
}

/* A mean of exactly 0 is certain to give the count 0, as before an outbreak has begun. */
double log_mean_misfit(double mean, Datum datum, double *slope) {
  double centre = datum.value + 0.5;
  bool certain = datum.value == 0 && mean >= 0 && mean < DBL_MIN;
  *slope = certain ? 0 : sqrt(centre) / mean;
  return sqrt(centre) * log((certain ? DBL_MIN : mean) / centre);
}

double mean_of_misfit(double r, Datum datum) {
  return (datum.value + 0.5) * exp(r / sqrt(datum.value + 0.5));
}

Loss count_loss(double cost, double slope, double information, double unit_square) {
  return (Loss){cost, slope / sqrt(unit_square),
                fmax(information, fabs(slope) / LONGEST_LOG_STEP) / unit_square,
                information / unit_square};
}
