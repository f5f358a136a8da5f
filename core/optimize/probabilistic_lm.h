/* Levenberg-Marquardt for ½|F(x)|² when the gradient is accurate only with some probability p
 * (Bergou 2014, chapter 4). A step s minimises gᵀs + ½|J s|² + ½γ²|s|² for a random g and J. */
#ifndef OPTIMIZE_PROBABILISTIC_LM_H
#define OPTIMIZE_PROBABILISTIC_LM_H

#include "base/context.h"
#include "base/random.h"

/* How γ moves. The run ends when it passes `max`. */
typedef struct {
  double first, min, max;
  double factor;      /* λ */
  double least_ratio; /* η₁: of the actual to the predicted decrease, for a step to be taken */
  double least_gradient; /* η₂: γ also grows while |g| < η₂/γ² */
} GammaRule;

/* A failure may be the gradient's fault, so a success divides γ by λ^((1-p)/p). */
double gamma_next(const GammaRule *rule, double gamma, bool taken, double gradient_norm,
                  double probability);
/* A lower bound on the chance that `freedom` standard normal errors have a norm within
 * accuracy/√γ, for any γ that `iteration` updates can lead to. */
double gamma_probability(const GammaRule *rule, size_t iteration, double freedom, double accuracy);
double chi_square_cdf(double freedom, double x);

typedef struct {
  size_t size;
  void *self;
  /* Exact; not finite where x is not allowed. */
  double (*cost)(void *self, const double *x);
  /* Draws a model at x, the exact one if asked, and gives its gradient. */
  void (*draw)(void *self, const double *x, bool exact, double *gradient);
  /* y = JᵀJ v, in the model drawn last. */
  void (*multiply)(void *self, const double *v, double *y);
} RandomLeastSquares;

typedef enum {
  LM_STEP_CAUCHY,       /* along the gradient */
  LM_STEP_TRUNCATED_CG, /* up to `inner_iterations`, or a residual of `inner_tolerance` |g| */
  LM_STEP_INEXACT,      /* to the residual that guarantees the Cauchy step's decrease */
} LmStep;

typedef struct {
  GammaRule gamma;
  LmStep step;
  size_t max_iterations, inner_iterations;
  double inner_tolerance;
  /* p is the largest of `probability`, `exact_share` and, if `accuracy` is positive,
   * gamma_probability(). For Gaussian errors of size σ in g, `accuracy` is κ/σ. */
  double probability, accuracy;
  double exact_share; /* the chance of asking for the exact model */
  uint64_t seed;
} ProbabilisticLm;

typedef struct {
  size_t iterations, taken, exact_draws;
  double cost, gamma;
} ProbabilisticLmResult;

/* Improves x in place. */
Status probabilistic_lm(Context *context, const RandomLeastSquares *problem,
                        const ProbabilisticLm *settings, double *x, ProbabilisticLmResult *result);

#endif
