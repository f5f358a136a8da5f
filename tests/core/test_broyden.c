#include "base/vector.h"
#include "optimize/broyden.h"
#include "support/check.h"

enum { SIZE = 30 };

static double root(size_t i) {
  return 1 + 0.5 * sin((double)i);
}

/* Not symmetric, zero at root(), and not finite unless x > 0. */
static void coupled_logarithms(void *self, const double *x, double *residual) {
  (void)self;
  for (size_t i = 0; i < SIZE; i++) {
    size_t next = (i + 1) % SIZE;
    residual[i] = (double)(i + 1) * log(x[i] / root(i)) + 0.4 * (x[next] - root(next));
  }
}

static void rootless(void *self, const double *x, double *residual) {
  (void)self;
  for (size_t i = 0; i < SIZE; i++)
    residual[i] = 1 + x[i] * x[i];
}

static bool small(void *self, size_t iteration, const double *x, double norm) {
  (void)self;
  (void)iteration;
  (void)x;
  return norm < 1e-11;
}

static BroydenStop solve(Broyden broyden, double start, double *x) {
  Context context = {0};
  broyden.size = SIZE;
  broyden.converged = small;
  vector_fill(SIZE, start, x);
  BroydenStop stop = broyden_solve(&context, &broyden, x);
  assert_int_equal(context.bytes, 0);
  assert_near((double)context.peak_bytes / broyden_bytes(SIZE, broyden.pairs), 1, 0.25);
  return stop;
}

TEST(finds_the_root_past_steps_that_are_not_finite) {
  double x[SIZE];
  for (size_t pairs = 4; pairs <= 64; pairs *= 4) {
    Broyden broyden = {
        .pairs = pairs, .max_iterations = 500, .evaluate = coupled_logarithms, .first_step = 100};
    assert_int_equal(solve(broyden, 2, x), BROYDEN_CONVERGED);
    for (size_t i = 0; i < SIZE; i++)
      assert_near(x[i], root(i), 1e-10);
  }
}

TEST(says_why_it_stopped) {
  double x[SIZE];
  Broyden broyden = {.pairs = 8, .max_iterations = 3, .evaluate = coupled_logarithms};
  assert_int_equal(solve(broyden, -1, x), BROYDEN_NOT_FINITE);
  assert_int_equal(solve(broyden, 2, x), BROYDEN_ITERATIONS);
  broyden.max_iterations = 100000;
  broyden.evaluate = rootless;
  assert_int_equal(solve(broyden, 2, x), BROYDEN_STALLED);
  assert_true(fabs(x[0]) < 1);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(finds_the_root_past_steps_that_are_not_finite),
      cmocka_unit_test(says_why_it_stopped),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
