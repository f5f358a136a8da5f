#include "optimize/gamma_rule.h"

#include <float.h>
#include <limits.h>
#include <math.h>

/* The series of the incomplete gamma function. Its terms are positive, and would overflow far in
 * the upper tail, where the result is 1 to rounding (by Laurent and Massart's bound). */
double chi_square_cdf(double freedom, double x) {
  if (!(x > 0))
    return 0;
  double digits = -log(DBL_EPSILON);
  if (x > freedom + 2 * sqrt(freedom * digits) + 2 * digits)
    return 1;
  int sign;
  double a = freedom / 2, half = x / 2, term = 1, sum = 1;
  for (size_t k = 1; sum + term > sum; k++) {
    term *= half / (a + (double)k);
    sum += term;
  }
  return fmin(1, exp(a * log(half) - half - lgamma_r(a + 1, &sign) + log(sum)));
}

static bool scale_gamma(GammaRule *g, double factor) {
  double gamma = fmax(g->constants.min, factor * sqrt(g->rule.damping));
  g->rule.damping = gamma * gamma;
  return gamma <= g->constants.max;
}

/* Unlike in algorithm 5.1, γ also falls: otherwise one early failure slows every later step. */
static bool follow_ratio(DampingRule *rule, const StepShape *step, const StepOutcome *taken) {
  (void)step;
  GammaRule *g = (GammaRule *)rule;
  return scale_gamma(g, taken->length == 0          ? g->constants.factor
                        : taken->ratio < POOR_RATIO ? 2
                        : taken->ratio > GOOD_RATIO ? 0.25
                                                    : 1);
}

static bool follow_probability(DampingRule *rule, const StepShape *step, const StepOutcome *taken) {
  GammaRule *g = (GammaRule *)rule;
  const GammaConstants *c = &g->constants;
  /* p is bounded at the largest γ that this many updates can lead to. */
  double largest = fmin(c->first * pow(c->factor, (double)g->updates++), c->max);
  double p = fmax(c->probability, chi_square_cdf(c->freedom, c->accuracy * c->accuracy / largest));
  bool rises = taken->length == 0 || step->gradient_norm < c->least_gradient / rule->damping;
  return scale_gamma(g, rises ? c->factor : pow(c->factor, (p - 1) / p));
}

GammaRule gamma_adaptive(const GammaConstants *constants) {
  return (GammaRule){.rule = {.damping = constants->first * constants->first,
                              .trials = 1,
                              .most_failures = INT_MAX,
                              .least_ratio = constants->least_ratio,
                              .update = follow_ratio},
                     .constants = *constants};
}

GammaRule gamma_probabilistic(const GammaConstants *constants) {
  GammaRule made = gamma_adaptive(constants);
  made.rule.update = follow_probability;
  return made;
}

GammaRule gamma_fixed(double gamma) {
  GammaRule made = {.rule = damping_none()};
  made.rule.damping = gamma * gamma;
  return made;
}
