#include "core/noisy_rosenbrock.h"
#include "support/check.h"

static double median_error(ProbabilisticLm settings) {
  double errors[ROSENBROCK_RUNS];
  rosenbrock_errors(settings, errors);
  return errors[ROSENBROCK_RUNS / 2];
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
  GammaRule rule = rosenbrock_settings(LM_STEP_CAUCHY).gamma;
  assert_near(gamma_next(&rule, 8, false, 1, 0.5), 16, 0);
  assert_near(gamma_next(&rule, 8, true, 1e-6, 0.5), 16, 0);
  assert_near(gamma_next(&rule, 8, true, 1, 1), 8, 0);
  assert_near(gamma_next(&rule, 8, true, 1, 0.25), 1, 1e-15);
  assert_near(gamma_next(&rule, 8, true, 1, 0), rule.min, 0);
  /* The thesis's p_min. */
  assert_near(gamma_probability(&rule, 1000, 2, 100), 5e-3, 2e-5);
}

TEST(the_first_step_is_the_cauchy_or_the_exact_one) {
  /* At (1.2, 0): g, and JᵀJ + I = [a b; b c]. */
  double g[2] = {345.8, -144}, a = 578, b = -240, c = 101, determinant = a * c - b * b;
  double along =
      (g[0] * g[0] + g[1] * g[1]) / (a * g[0] * g[0] + 2 * b * g[0] * g[1] + c * g[1] * g[1]);
  double cauchy[2] = {1.2 - along * g[0], -along * g[1]};
  double exact[2] = {1.2 - (c * g[0] - b * g[1]) / determinant,
                     (b * g[0] - a * g[1]) / determinant};
  for (LmStep step = LM_STEP_CAUCHY; step <= LM_STEP_TRUNCATED_CG; step++) {
    ProbabilisticLm settings = rosenbrock_settings(step);
    ProbabilisticLmResult result;
    settings.max_iterations = 1;
    rosenbrock_run(&settings, 0, &result);
    assert_near(result.cost, rosenbrock_cost(NULL, step == LM_STEP_CAUCHY ? cauchy : exact), 1e-9);
  }
}

TEST(every_step_finds_the_minimum_with_exact_gradients) {
  for (LmStep step = LM_STEP_CAUCHY; step <= LM_STEP_INEXACT; step++) {
    ProbabilisticLm settings = rosenbrock_settings(step);
    ProbabilisticLmResult result;
    settings.max_iterations = 100000;
    assert_near(rosenbrock_run(&settings, 0, &result), 0, 1e-3);
  }
}

TEST(the_probability_bound_beats_the_classical_rule) {
  for (LmStep step = LM_STEP_TRUNCATED_CG; step <= LM_STEP_INEXACT; step++) {
    ProbabilisticLm settings = rosenbrock_settings(step);
    assert_true(median_error(settings) < 0.03);
    settings.probability = 1;
    assert_true(median_error(settings) > 0.2);
  }
}

TEST(occasional_exact_gradients_help) {
  ProbabilisticLm settings = rosenbrock_settings(LM_STEP_TRUNCATED_CG);
  double without = median_error(settings), draws = 0, iterations = 0;
  settings.exact_share = 0.1;
  assert_true(median_error(settings) < without / 2);
  for (settings.seed = 0; settings.seed < 30; settings.seed++) {
    ProbabilisticLmResult result;
    rosenbrock_run(&settings, 10, &result);
    draws += (double)result.exact_draws;
    iterations += (double)result.iterations;
  }
  assert_near(draws / iterations, 0.1, 0.02);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(chi_square_has_its_closed_forms),
      cmocka_unit_test(gamma_follows_the_algorithm),
      cmocka_unit_test(the_first_step_is_the_cauchy_or_the_exact_one),
      cmocka_unit_test(every_step_finds_the_minimum_with_exact_gradients),
      cmocka_unit_test(the_probability_bound_beats_the_classical_rule),
      cmocka_unit_test(occasional_exact_gradients_help),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
