#include "base/vector.h"
#include "optimize/lbfgs.h"
#include "support/check.h"

#include <math.h>

enum { SIZE = 20 };

static double rosenbrock(void *self, const double *x, double *gradient) {
  double value = *(double *)self;
  for (size_t i = 0; i < SIZE; i += 2) {
    double valley = x[i + 1] - x[i] * x[i];
    value += 100 * valley * valley + (1 - x[i]) * (1 - x[i]);
    gradient[i] = -400 * valley * x[i] - 2 * (1 - x[i]);
    gradient[i + 1] = 200 * valley;
  }
  return value;
}

/* Not finite unless x > 0, and least at x[i] = 1 / (i + 1)². */
static double barrier(void *self, const double *x, double *gradient) {
  (void)self;
  double value = 0;
  for (size_t i = 0; i < SIZE; i++) {
    double weight = (double)((i + 1) * (i + 1));
    value += weight * x[i] - log(x[i]);
    gradient[i] = weight - 1 / x[i];
  }
  return value;
}

static void barrier_inverse_hessian(void *self, double *vector) {
  (void)self;
  for (size_t i = 0; i < SIZE; i++)
    vector[i] /= pow((double)(i + 1), 4);
}

static bool flat(void *self, const LbfgsIterate *iterate) {
  (void)self;
  return iterate->gradient_norm < 1e-9;
}

static bool never(void *self, const LbfgsIterate *iterate) {
  (void)self;
  (void)iterate;
  return false;
}

static LbfgsResult minimize(Lbfgs lbfgs, double start, double *x) {
  Context context = {0};
  lbfgs.size = SIZE;
  lbfgs.pairs = 6;
  vector_fill(SIZE, start, x);
  LbfgsResult result = lbfgs_minimize(&context, &lbfgs, x);
  assert_int_equal(context.bytes, 0);
  return result;
}

static void converges_below_the_rounding_of_the_value(void **state) {
  (void)state;
  double x[SIZE], offset = 1e9;
  Lbfgs lbfgs = {.max_iterations = 99, .evaluate = rosenbrock, .converged = flat, .self = &offset};
  assert_int_equal(minimize(lbfgs, -1.2, x).stop, LBFGS_CONVERGED);
  for (size_t i = 0; i < SIZE; i++)
    assert_true(fabs(x[i] - 1) < 1e-8);
}

static void backs_off_from_values_that_are_not_finite(void **state) {
  (void)state;
  double x[SIZE];
  Lbfgs lbfgs = {.max_iterations = 9999, .evaluate = barrier, .converged = flat, .first_step = 1e3};
  LbfgsResult plain = minimize(lbfgs, 1, x);
  assert_int_equal(plain.stop, LBFGS_CONVERGED);
  for (size_t i = 0; i < SIZE; i++)
    assert_true(fabs(x[i] * (double)((i + 1) * (i + 1)) - 1) < 1e-8);
  lbfgs.precondition = barrier_inverse_hessian;
  LbfgsResult scaled = minimize(lbfgs, 0.01, x);
  assert_int_equal(scaled.stop, LBFGS_CONVERGED);
  assert_true(scaled.iterations < plain.iterations / 2);
}

static void says_why_it_stopped(void **state) {
  (void)state;
  double x[SIZE];
  Lbfgs lbfgs = {.max_iterations = 3, .evaluate = barrier, .converged = never};
  assert_int_equal(minimize(lbfgs, -1, x).stop, LBFGS_NOT_FINITE);
  assert_int_equal(minimize(lbfgs, 1, x).stop, LBFGS_ITERATIONS);
  lbfgs.max_iterations = 1000000;
  assert_int_equal(minimize(lbfgs, 1, x).stop, LBFGS_STALLED);

  atomic_bool cancel = true;
  Context context = {.cancel = &cancel};
  lbfgs.size = SIZE;
  lbfgs.pairs = 1;
  assert_int_equal(lbfgs_minimize(&context, &lbfgs, x).stop, LBFGS_INTERRUPTED);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(converges_below_the_rounding_of_the_value),
      cmocka_unit_test(backs_off_from_values_that_are_not_finite),
      cmocka_unit_test(says_why_it_stopped),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
