/* The problem of Bergou's section 4.4: F = (x - 1, 10 (y - x²)), with noise on its gradient. */
#ifndef CORE_NOISY_ROSENBROCK_H
#define CORE_NOISY_ROSENBROCK_H

#include <math.h>
#include <stdlib.h>

#include "optimize/probabilistic_lm.h"

enum { ROSENBROCK_RUNS = 60 };

typedef struct {
  Random random;
  double noise, x;
} Rosenbrock;

static inline double rosenbrock_cost(void *self, const double *x) {
  (void)self;
  return (pow(x[0] - 1, 2) + 100 * pow(x[1] - x[0] * x[0], 2)) / 2;
}

static inline void rosenbrock_draw(void *self, const double *x, bool exact, double *gradient) {
  Rosenbrock *r = self;
  double valley = 100 * (x[1] - x[0] * x[0]), noise = exact ? 0 : r->noise;
  r->x = x[0];
  gradient[0] = x[0] - 1 - 2 * x[0] * valley + noise * random_normal(&r->random);
  gradient[1] = valley + noise * random_normal(&r->random);
}

static inline void rosenbrock_multiply(void *self, const double *v, double *y) {
  const Rosenbrock *r = self;
  y[1] = 100 * (v[1] - 2 * r->x * v[0]);
  y[0] = v[0] - 2 * r->x * y[1];
}

/* The thesis's constants, with the probability bound. */
static inline ProbabilisticLm rosenbrock_settings(LmStep step) {
  return (ProbabilisticLm){.gamma = {1, 1e-6, 1e6, 2, 1e-3, 1e-3},
                           .step = step,
                           .max_iterations = 10000,
                           .inner_iterations = 2,
                           .probability = 5e-3,
                           .accuracy = 100 / 10.0};
}

/* Returns the relative error. */
static inline double rosenbrock_run(const ProbabilisticLm *settings, double noise,
                                    ProbabilisticLmResult *result) {
  Context context = {0};
  Rosenbrock r = {.random = random_seeded(settings->seed, RANDOM_TRUTH), .noise = noise};
  RandomLeastSquares problem = {2, &r, rosenbrock_cost, rosenbrock_draw, rosenbrock_multiply};
  double x[2] = {1.2, 0};
  Status status = probabilistic_lm(&context, &problem, settings, x, result);
  context_close(&context);
  return status ? NAN : hypot(x[0] - 1, x[1] - 1) / sqrt(2);
}

static inline int rosenbrock_order(const void *a, const void *b) {
  return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

/* The relative errors of ROSENBROCK_RUNS seeds, in order. */
static inline void rosenbrock_errors(ProbabilisticLm settings, double *errors) {
  ProbabilisticLmResult result;
  for (settings.seed = 0; settings.seed < ROSENBROCK_RUNS; settings.seed++)
    errors[settings.seed] = rosenbrock_run(&settings, 10, &result);
  qsort(errors, ROSENBROCK_RUNS, sizeof *errors, rosenbrock_order);
}

#endif
