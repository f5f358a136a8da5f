#include "optimize/probabilistic_lm.h"

#include <math.h>

#include "base/vector.h"

double gamma_next(const GammaRule *rule, double gamma, bool taken, double gradient_norm,
                  double probability) {
  if (!taken || gradient_norm < rule->least_gradient / (gamma * gamma))
    return gamma * rule->factor;
  return fmax(rule->min, gamma / pow(rule->factor, (1 - probability) / probability));
}

double gamma_probability(const GammaRule *rule, size_t iteration, double freedom, double accuracy) {
  double largest = fmin(rule->first * pow(rule->factor, (double)iteration), rule->max);
  return chi_square_cdf(freedom, accuracy * accuracy / largest);
}

/* The series of the incomplete gamma function. Its terms are positive, and it is not needed far
 * in the upper tail, where they would overflow. */
double chi_square_cdf(double freedom, double x) {
  if (!(x > 0))
    return 0;
  if (x > freedom + 14 * sqrt(freedom) + 80)
    return 1;
  int sign;
  double a = freedom / 2, half = x / 2, term = 1, sum = 1;
  for (size_t k = 1; term > 1e-17 * sum; k++) {
    term *= half / (a + (double)k);
    sum += term;
  }
  return fmin(1, exp(a * log(half) - half - lgamma_r(a + 1, &sign) + log(sum)));
}

typedef struct {
  const RandomLeastSquares *problem;
  const ProbabilisticLm *settings;
  double *gradient, *step, *residual, *direction, *product, *trial;
} Work;

/* The relative residual at which to stop, given an estimate of |J|². */
static double residual_allowed(const ProbabilisticLm *s, double gamma, double curvature) {
  if (s->step != LM_STEP_INEXACT)
    return s->inner_tolerance;
  double square = gamma * gamma;
  return fmin(1 / square, sqrt(square / (curvature + square) / 2));
}

/* Conjugate gradients, whose first iterate is the Cauchy step. Returns the model's decrease. */
static double find_step(const Context *context, const Work *w, double gamma) {
  const ProbabilisticLm *s = w->settings;
  size_t n = w->problem->size;
  size_t limit = s->step == LM_STEP_CAUCHY         ? 1
                 : s->step == LM_STEP_TRUNCATED_CG ? size_max(s->inner_iterations, 1)
                                                   : 10 * n;
  vector_zero(n, w->step);
  vector_combine(n, -1, w->gradient, 0, w->gradient, w->residual);
  vector_copy(n, w->residual, w->direction);
  double first = vector_dot(n, w->residual, w->residual), square = first;
  double decrease = 0, curvature = 0;
  for (size_t i = 0; i < limit && square > 0 && !context_stopped(context); i++) {
    w->problem->multiply(w->problem->self, w->direction, w->product);
    double length = vector_dot(n, w->direction, w->direction);
    double bend = vector_dot(n, w->direction, w->product);
    double along = square / (bend + gamma * gamma * length);
    curvature = fmax(curvature, vector_norm(n, w->product) / sqrt(length));
    vector_add(n, gamma * gamma, w->direction, w->product);
    vector_add(n, along, w->direction, w->step);
    vector_add(n, -along, w->product, w->residual);
    decrease += along * square / 2;
    double next = vector_dot(n, w->residual, w->residual);
    if (sqrt(next / first) <= residual_allowed(s, gamma, curvature))
      break;
    vector_combine(n, 1, w->residual, next / square, w->direction, w->direction);
    square = next;
  }
  return decrease;
}

static void iterate(const Context *context, const Work *w, Random *random, double *x,
                    ProbabilisticLmResult *r) {
  const RandomLeastSquares *problem = w->problem;
  const ProbabilisticLm *s = w->settings;
  size_t n = problem->size;
  bool exact = random_uniform(random) < s->exact_share;
  problem->draw(problem->self, x, exact, w->gradient);
  double predicted = find_step(context, w, r->gamma), norm = vector_norm(n, w->gradient);
  vector_combine(n, 1, x, 1, w->step, w->trial);
  double cost = problem->cost(problem->self, w->trial);
  bool taken =
      isfinite(cost) && predicted > 0 && r->cost - cost >= s->gamma.least_ratio * predicted;
  if (taken) {
    vector_copy(n, w->trial, x);
    r->cost = cost;
  }
  double probability = fmax(fmax(s->probability, s->exact_share),
                            gamma_probability(&s->gamma, r->iterations, (double)n, s->accuracy));
  r->gamma = gamma_next(&s->gamma, r->gamma, taken, norm, probability);
  r->iterations++;
  r->taken += taken;
  r->exact_draws += exact;
  context_progress(context, &(Progress){r->iterations, r->cost, norm, {{"gamma", r->gamma}}});
}

Status probabilistic_lm(Context *context, const RandomLeastSquares *problem,
                        const ProbabilisticLm *settings, double *x, ProbabilisticLmResult *result) {
  size_t n = problem->size;
  double *v = context_doubles(context, 6, n);
  if (!v)
    return context->status;
  Work work = {problem, settings, v, v + n, v + 2 * n, v + 3 * n, v + 4 * n, v + 5 * n};
  Random random = random_seeded(settings->seed, RANDOM_METHOD);
  *result = (ProbabilisticLmResult){.cost = problem->cost(problem->self, x),
                                    .gamma = settings->gamma.first};
  if (!isfinite(result->cost))
    context_fail(context, STATUS_FAILED, "the cost of the first guess is not finite");
  while (!context_poll(context) && result->iterations < settings->max_iterations &&
         result->gamma <= settings->gamma.max)
    iterate(context, &work, &random, x, result);
  context_free(context, v);
  return context->status;
}
