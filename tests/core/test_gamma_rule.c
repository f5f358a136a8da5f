#include "core/noisy_rosenbrock.h"
#include "support/check.h"

/* γ after a step at γ = 8, which is the rule's `updates`-th. */
static double next_gamma(GammaRule g, size_t updates, StepOutcome outcome, double gradient_norm) {
  g.rule.damping = 64;
  g.updates = updates;
  g.rule.update(&g.rule, &(StepShape){.gradient_norm = gradient_norm}, &outcome);
  return sqrt(g.rule.damping);
}

TEST(chi_square_has_its_closed_forms) {
  for (int power = -10; power < 12; power++) {
    double x = ldexp(1, power);
    assert_near(chi_square_cdf(1, x), erf(sqrt(x / 2)), 1e-13);
    assert_near(chi_square_cdf(2, x), -expm1(-x / 2), 1e-13);
    assert_near(chi_square_cdf(4, x), 1 - exp(-x / 2) * (1 + x / 2), 1e-13);
  }
  /* The median is near k - 2/3. */
  assert_near(chi_square_cdf(1e6, 1e6 - 2.0 / 3), 0.5, 1e-7);
}

TEST(gamma_follows_the_algorithm) {
  GammaConstants c = rosenbrock_new(STEP_CAUCHY).gamma;
  StepOutcome rejected = {0}, taken = {.length = 1};
  c.accuracy = 0;
  assert_near(next_gamma(gamma_probabilistic(&c), 0, rejected, 1), 16, 0);
  assert_near(next_gamma(gamma_probabilistic(&c), 0, taken, 1e-6), 16, 0);
  const double cases[][2] = {{1, 8}, {0.25, 1}, {0, c.min}};
  for (size_t i = 0; i < COUNT_OF(cases); i++) {
    c.probability = cases[i][0];
    assert_near(next_gamma(gamma_probabilistic(&c), 0, taken, 1), cases[i][1], 1e-15);
  }
  /* After 3 updates γ is at most 8, and with 2 degrees of freedom p = 1 - exp(-accuracy²/16). */
  c.accuracy = sqrt(16 * log(2));
  assert_near(next_gamma(gamma_probabilistic(&c), 3, taken, 1), 4, 1e-12);
}

TEST(the_adaptive_gamma_follows_the_ratio) {
  GammaConstants c = rosenbrock_new(STEP_CAUCHY).gamma;
  const double cases[][3] = {{0, 0, 16}, {1, 0.1, 16}, {1, 0.5, 8}, {1, 0.9, 2}};
  for (size_t i = 0; i < COUNT_OF(cases); i++) {
    StepOutcome outcome = {.length = cases[i][0], .ratio = cases[i][1]};
    assert_near(next_gamma(gamma_adaptive(&c), 0, outcome, 1), cases[i][2], 0);
  }
}

TEST(the_first_step_is_the_cauchy_or_the_exact_one) {
  /* At (1.2, 0): g, and JᵀJ + I = [a b; b c]. */
  double g[2] = {345.8, -144}, a = 578, b = -240, c = 101, determinant = a * c - b * b;
  double along =
      (g[0] * g[0] + g[1] * g[1]) / (a * g[0] * g[0] + 2 * b * g[0] * g[1] + c * g[1] * g[1]);
  double cauchy[2] = {1.2 - along * g[0], -along * g[1]};
  double exact[2] = {1.2 - (c * g[0] - b * g[1]) / determinant,
                     (b * g[0] - a * g[1]) / determinant};
  for (RosenbrockStep step = STEP_CAUCHY; step <= STEP_TRUNCATED_CG; step++) {
    Rosenbrock r = rosenbrock_new(step);
    r.max_iterations = 1;
    r.noise = 0;
    rosenbrock_run(&r);
    for (size_t i = 0; i < 2; i++)
      assert_near(r.x[i], (step == STEP_CAUCHY ? cauchy : exact)[i], 1e-12);
  }
}

TEST(every_step_finds_the_minimum_with_exact_gradients) {
  for (RosenbrockStep step = STEP_CAUCHY; step <= STEP_INEXACT; step++) {
    Rosenbrock r = rosenbrock_new(step);
    r.max_iterations = 100000;
    r.noise = 0;
    assert_near(rosenbrock_run(&r), 0, 1e-3);
  }
}

TEST(the_probability_bound_beats_the_classical_rule) {
  for (RosenbrockStep step = STEP_TRUNCATED_CG; step <= STEP_INEXACT; step++) {
    Rosenbrock r = rosenbrock_new(step);
    assert_true(rosenbrock_median_error(r) < 0.03);
    r.gamma.probability = 1;
    assert_true(rosenbrock_median_error(r) > 0.2);
  }
}

TEST(occasional_exact_gradients_help) {
  Rosenbrock r = rosenbrock_new(STEP_TRUNCATED_CG);
  double without = rosenbrock_median_error(r);
  r.exact_share = 0.1;
  assert_true(rosenbrock_median_error(r) < without / 2);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(chi_square_has_its_closed_forms),
      cmocka_unit_test(gamma_follows_the_algorithm),
      cmocka_unit_test(the_adaptive_gamma_follows_the_ratio),
      cmocka_unit_test(the_first_step_is_the_cauchy_or_the_exact_one),
      cmocka_unit_test(every_step_finds_the_minimum_with_exact_gradients),
      cmocka_unit_test(the_probability_bound_beats_the_classical_rule),
      cmocka_unit_test(occasional_exact_gradients_help),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
