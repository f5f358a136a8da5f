/* The problem of Bergou's section 4.4 for the Levenberg-Marquardt driver: F = (x - 1, 10 (y - x²)),
 * with noise on its gradient. */
#ifndef CORE_NOISY_ROSENBROCK_H
#define CORE_NOISY_ROSENBROCK_H

#include <math.h>
#include <stdlib.h>

#include "base/random.h"
#include "base/vector.h"
#include "optimize/gamma_rule.h"
#include "optimize/gauss_newton.h"

enum { ROSENBROCK_RUNS = 60 };

typedef enum {
  STEP_CAUCHY,       /* along the gradient */
  STEP_TRUNCATED_CG, /* two iterations */
  STEP_INEXACT,      /* to the residual that guarantees the Cauchy step's decrease */
} RosenbrockStep;

typedef struct {
  GammaConstants gamma;
  RosenbrockStep kind;
  size_t max_iterations;
  double noise;
  double exact_share; /* the chance that a gradient has no noise */
  uint64_t seed;

  Random errors, choices;
  double x[2], step[2];
} Rosenbrock;

static inline double rosenbrock_cost(double x, double y) {
  return (pow(x - 1, 2) + 100 * pow(y - x * x, 2)) / 2;
}

static inline Merit rosenbrock_current(void *self) {
  const Rosenbrock *r = self;
  return (Merit){.cost = rosenbrock_cost(r->x[0], r->x[1])};
}

/* Conjugate gradients on (JᵀJ + γ²) step = -g, whose first iterate is the Cauchy step. */
static inline StepShape rosenbrock_find_step(void *self, const StepLimits *limits) {
  Rosenbrock *r = self;
  double x = r->x[0], valley = 100 * (r->x[1] - x * x), damping = limits->damping;
  double noise = random_uniform(&r->choices) < r->exact_share ? 0 : r->noise;
  double residual[2] = {1 - x + 2 * x * valley, -valley}, direction[2];
  for (size_t i = 0; i < 2; i++)
    direction[i] = residual[i] -= noise * random_normal(&r->errors);
  double first = vector_dot(2, residual, residual), square = first, decrease = 0, largest = 0;
  int most = r->kind == STEP_CAUCHY ? 1 : r->kind == STEP_TRUNCATED_CG ? 2 : 20;
  vector_zero(2, r->step);
  for (int i = 0; i < most && square > 0; i++) {
    double second = 100 * (direction[1] - 2 * x * direction[0]);
    double product[2] = {direction[0] - 2 * x * second, second};
    largest = fmax(largest, vector_norm(2, product) / vector_norm(2, direction));
    vector_add(2, damping, direction, product);
    double along = square / vector_dot(2, direction, product);
    vector_add(2, along, direction, r->step);
    vector_add(2, -along, product, residual);
    decrease += along * square / 2;
    double next = vector_dot(2, residual, residual);
    if (r->kind == STEP_INEXACT &&
        sqrt(next / first) <= fmin(1 / damping, sqrt(damping / (largest + damping) / 2)))
      break;
    vector_combine(2, 1, residual, next / square, direction, direction);
    square = next;
  }
  return (StepShape){
      .slope = -2 * decrease, .curvature = 2 * decrease, .gradient_norm = sqrt(first)};
}

static inline double rosenbrock_try_step(void *self, double length, double penalty) {
  (void)penalty;
  const Rosenbrock *r = self;
  return rosenbrock_cost(r->x[0] + length * r->step[0], r->x[1] + length * r->step[1]);
}

static inline void rosenbrock_end_search(void *self, bool accepted) {
  Rosenbrock *r = self;
  vector_add(2, accepted, r->step, r->x);
}

/* As in the thesis, a run ends only when γ passes its limit. */
static inline bool rosenbrock_converged(void *self) {
  (void)self;
  return false;
}

/* The thesis's constants, with the probability bound. */
static inline Rosenbrock rosenbrock_new(RosenbrockStep kind) {
  return (Rosenbrock){.gamma = {1, 1e-6, 1e6, 2, 1e-3, 1e-3, .probability = 5e-3, .freedom = 2,
                                .accuracy = 100 / 10.0},
                      .kind = kind,
                      .max_iterations = 10000,
                      .noise = 10};
}

/* Returns the relative error. */
static inline double rosenbrock_run(Rosenbrock *r) {
  GammaRule gamma = gamma_probabilistic(&r->gamma);
  gamma.constants.probability = fmax(r->gamma.probability, r->exact_share);
  r->errors = random_seeded(r->seed, RANDOM_TRUTH);
  r->choices = random_seeded(r->seed, RANDOM_METHOD);
  r->x[0] = 1.2;
  r->x[1] = 0;
  GaussNewton problem = {r,
                         rosenbrock_current,
                         rosenbrock_find_step,
                         rosenbrock_try_step,
                         rosenbrock_end_search,
                         rosenbrock_converged,
                         .max_iterations = r->max_iterations};
  gauss_newton_minimize(&(Context){0}, &problem, &gamma.rule);
  return hypot(r->x[0] - 1, r->x[1] - 1) / sqrt(2);
}

static inline int rosenbrock_order(const void *a, const void *b) {
  return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

/* Over ROSENBROCK_RUNS seeds. */
static inline double rosenbrock_median_error(Rosenbrock r) {
  double errors[ROSENBROCK_RUNS];
  for (r.seed = 0; r.seed < ROSENBROCK_RUNS; r.seed++)
    errors[r.seed] = rosenbrock_run(&r);
  qsort(errors, ROSENBROCK_RUNS, sizeof *errors, rosenbrock_order);
  return errors[ROSENBROCK_RUNS / 2];
}

#endif
