/* Damping rules for steps that come from a random model of the cost (Bergou 2014, chapters 4 and
 * 5). The damping is γ², and each step is taken whole or not at all. */
#ifndef OPTIMIZE_GAMMA_RULE_H
#define OPTIMIZE_GAMMA_RULE_H

#include "optimize/damping.h"

typedef struct {
  double first, min, max; /* the rule gives up when γ passes `max` */
  double factor;          /* λ, by which γ rises */
  double least_ratio; /* η₁: of the actual to the predicted decrease, for a step to be taken */
  double least_gradient; /* η₂: γ also rises while |g| < η₂/γ² */
  /* The chance p that a gradient is accurate is at least `probability`, and at least that of
   * `freedom` standard normal errors having a norm within accuracy/√γ. */
  double probability, freedom, accuracy;
} GammaConstants;

typedef struct {
  DampingRule rule;
  GammaConstants constants;
  size_t updates;
} GammaRule;

/* γ rises after a poor step and falls after a good one. */
GammaRule gamma_adaptive(const GammaConstants *constants);
/* Algorithm 4.1. A failure may be the gradient's fault, so a success divides γ by λ^((1-p)/p). */
GammaRule gamma_probabilistic(const GammaConstants *constants);
/* Every step whose cost is finite is taken. */
GammaRule gamma_fixed(double gamma);

double chi_square_cdf(double freedom, double x);

#endif
