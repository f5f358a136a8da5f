/* The public API against closed forms. make/library.mk also links this with each library. */
#include <assim/assim.h>
#include <assim/plugin.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "support/check.h"

#define VECTOR(...) ((const double[]){__VA_ARGS__})
#define NEAR(a, b) assert_true(fabs((a) - (b)) < 1e-7)

/* x(k+1) = x(k)/2 from 1 ± 2, with 3 ± 1 seen at step 1. */
static assim_problem *halving(const char *method) {
  assim_problem *p = assim_new("linear", method);
  assim_set_number(p, "model/matrix", 0.5);
  assim_set_number(p, "window/steps", 2);
  assim_set_number(p, "background/mean", 1);
  assim_set_number(p, "background/std", 2);
  assim_add_observations(p, NULL, 2, 1, VECTOR(1, 2), VECTOR(3, NAN));
  assim_set_number(p, "observations/0/std", 1);
  return p;
}

static double entry(const assim_problem *p, const char *path, size_t place) {
  size_t rows, columns;
  const double *values = assim_get_array(p, path, &rows, &columns);
  return place < rows * columns ? values[place] : NAN;
}

static void methods_give_the_closed_form(void **state) {
  (void)state;
  const char *methods[] = {"4dvar", "kalman_smoother"};
  for (size_t i = 0; i < 2; i++) {
    assim_problem *p = halving(methods[i]);
    assim_set_number(p, "output/forecast_steps", 1);
    assert_true(isnan(assim_get_number(p, "iterations")));
    assert_int_equal(assim_solve(p, NULL, NULL), ASSIM_OK);
    assert_string_equal(assim_message(p), "");
    assert_string_equal(assim_get_text(p, "method"), methods[i]);
    NEAR(entry(p, "analysis/mean", 0), 3.5);
    NEAR(entry(p, "analysis/std", 0), sqrt(2));
    NEAR(entry(p, "analysis/time", 2), 2);
    NEAR(entry(p, "forecast/mean", 0), 3.5 / 8);
    assert_null(assim_get_array(p, "method", NULL, NULL));
    assert_null(assim_get_array(p, "handover/mean", NULL, NULL));
    assert_int_equal(assim_set_number(p, "window/steps", 3), ASSIM_INVALID);
    assert_int_equal(assim_solve(p, NULL, NULL), ASSIM_INVALID);
    assim_free(p);
  }
}

static void experiments_have_their_own_results(void **state) {
  (void)state;
  assim_problem *p = halving("4dvar");
  assim_set_text(p, "experiments/-/name", "plain");
  assim_set_number(p, "experiments/-/background/mean", 5);
  assim_set_number(p, "experiments/1/background/std", 2);
  assert_int_equal(assim_solve(p, NULL, NULL), ASSIM_OK);
  assert_string_equal(assim_get_text(p, "experiments/0/name"), "plain");
  NEAR(entry(p, "experiments/0/analysis/mean", 0), 3.5);
  NEAR(entry(p, "experiments/1/analysis/mean", 0), 5.5);
  assim_free(p);
}

static void model_error_adds_to_the_variance(void **state) {
  (void)state;
  assim_problem *p = halving("4dvar");
  assim_set_matrix(p, "model_error/covariance", 1, 1, VECTOR(2));
  assert_int_equal(assim_solve(p, NULL, NULL), ASSIM_OK);
  NEAR(entry(p, "analysis/mean", 1), 0.5 + 2.5 * 3 / 4);
  NEAR(assim_get_number(p, "cost/total"), 2.5 * 2.5 / 4 / 2);
  assim_free(p);
}

/* x(2) = 3 gain is seen as 9 ± 1, and gain is 1 ± 1 beforehand. */
static void a_parameter_is_estimated_through_an_input(void **state) {
  (void)state;
  assim_problem *p = assim_new("ode", "4dvar");
  assim_add_state(p, "x", "gain * rain");
  assim_add_parameter(p, "gain", 1);
  assim_set_number(p, "model/parameters/gain/std", 1);
  assim_add_input(p, "rain", 2, VECTOR(0, 1), VECTOR(1, 2));
  assim_set_number(p, "window/steps", 2);
  assim_set_number(p, "background/mean", 0);
  assim_set_number(p, "background/std", 0);
  assim_add_observations(p, "x", 1, 1, VECTOR(2), VECTOR(9));
  assim_set_number(p, "observations/0/std", 1);
  assert_int_equal(assim_solve(p, NULL, NULL), ASSIM_OK);
  NEAR(assim_get_number(p, "parameters/gain/value"), 2.8);
  NEAR(assim_get_number(p, "parameters/gain/std"), sqrt(0.1));
  assim_free(p);
}

static assim_problem *field(void) {
  assim_problem *p = assim_new("map", "4dvar");
  assim_add_state(p, "u", "u");
  assim_set_number(p, "model/states/u/size", 2);
  assim_set_number(p, "model/states/u/spacing", 3);
  assim_set_number(p, "window/steps", 0);
  assim_set_vector(p, "background/mean", 2, VECTOR(0, 0));
  assim_set_number(p, "background/std", 1);
  return p;
}

static void errors_may_be_correlated(void **state) {
  (void)state;
  assim_problem *p = field();
  assim_set_text(p, "background/correlation/type", "exponential");
  assim_set_number(p, "background/correlation/length", 6);
  assim_add_observations(p, "u", 1, 1, VECTOR(0), VECTOR(4));
  assim_set_number(p, "observations/0/indices", 1);
  assim_set_number(p, "observations/0/std", 1);
  assert_int_equal(assim_solve(p, NULL, NULL), ASSIM_OK);
  NEAR(entry(p, "analysis/mean", 0), 2 * exp(-0.5));
  assim_free(p);

  p = field(); /* (I + R)⁻¹ y */
  assim_add_observations(p, NULL, 1, 2, VECTOR(0), VECTOR(14, 0));
  assim_set_matrix(p, "observations/0/covariance", 2, 2, VECTOR(2, 1, 1, 4));
  assert_int_equal(assim_solve(p, NULL, NULL), ASSIM_OK);
  NEAR(entry(p, "analysis/mean", 0), 5);
  NEAR(entry(p, "analysis/mean", 1), -1);
  assim_free(p);

  p = field(); /* an error for each value */
  assim_add_observations(p, NULL, 2, 2, VECTOR(0, 0), VECTOR(2, NAN, NAN, 10));
  assim_set_matrix(p, "observations/0/std", 2, 2, VECTOR(1, 7, 7, 2));
  assert_int_equal(assim_solve(p, NULL, NULL), ASSIM_OK);
  NEAR(entry(p, "analysis/mean", 0), 1);
  NEAR(entry(p, "analysis/mean", 1), 2);
  assim_free(p);
}

static assim_problem *chaos(void) {
  assim_problem *p = assim_new("lorenz63", "4dvar");
  assim_set_number(p, "window/dt", 0.01);
  assim_set_number(p, "window/steps", 50);
  assim_set_number(p, "background/mean", 3);
  assim_set_number(p, "background/std", 5);
  assim_add_observations(p, "x*y", 2, 1, VECTOR(0.2, 0.5), VECTOR(40, 9));
  assim_set_number(p, "observations/0/std", 0.1);
  assim_set_text(p, "method/first_guess", "background");
  return p;
}

static int stop_at_second(void *calls, size_t iteration, double cost, double gradient_norm) {
  (void)iteration, (void)gradient_norm;
  assert_true(cost > 0);
  return ++*(int *)calls == 2;
}

static void a_run_that_stops_short_says_so(void **state) {
  (void)state;
  int calls = 0;
  assim_problem *p = chaos();
  assert_int_equal(assim_solve(p, stop_at_second, &calls), ASSIM_CANCELLED);
  assert_int_equal(calls, 2);
  assert_null(assim_get_text(p, "method"));
  assim_free(p);

  p = chaos();
  assim_set_number(p, "method/max_iterations", 1);
  assert_int_equal(assim_solve(p, NULL, NULL), ASSIM_NOT_CONVERGED);
  assert_non_null(strstr(assim_message(p), "did not converge"));
  assert_true(assim_get_number(p, "converged") == 0);
  assim_free(p);

  p = chaos();
  assim_set_number(p, "limits/memory_bytes", 1000);
  assert_int_equal(assim_solve(p, NULL, NULL), ASSIM_NO_MEMORY);
  assim_free(p);
}

static void expect_refusal(assim_problem *p, const char *start) {
  assert_int_equal(assim_solve(p, NULL, NULL), ASSIM_INVALID);
  if (strncmp(assim_message(p), start, strlen(start)) != 0)
    fail_msg("expected %s, got %s", start, assim_message(p));
  assim_free(p);
}

#define REFUSED(call, start) (p = halving("4dvar"), (call), expect_refusal(p, start))

static void faults_stick_and_name_their_place(void **state) {
  (void)state;
  assim_problem *p;
  expect_refusal(halving("4dvr"), "method: unknown method \"4dvr\"; the nearest is \"4dvar\"");
  expect_refusal(assim_new(NULL, NULL), "model: unknown type");
  expect_refusal(assim_new("linear", "4dvar"), "model/matrix: this must be set");
  expect_refusal(halving("tracking"), "background/std: this would be ignored");
  REFUSED(assim_set_number(p, "window/stesp", 1), "window/stesp: unknown setting; the nearest");
  REFUSED(assim_set_number(p, NULL, 1), "NULL: unknown setting");
  REFUSED(assim_set_number(p, "observations/1/std", 1), "observations/1/std: unknown");
  REFUSED(assim_set_number(p, "window/steps", 1.5), "window/steps: expected a whole number");
  REFUSED(assim_set_number(p, "window/dt", NAN), "window/dt: must be finite");
  REFUSED(assim_set_number(p, "window/start", 1e30), "window/dt: such steps");
  REFUSED(assim_set_number(p, "method/max_iterations", -1), "method/max_iterations: must be at");
  REFUSED(assim_set_number(p, "method/solver", 1), "method/solver: expected \"auto\"");
  REFUSED(assim_set_text(p, "method/solver", NULL), "method/solver: expected \"auto\"");
  REFUSED(assim_set_number(p, "output/std", 2), "output/std: a flag");
  REFUSED(assim_set_number(p, "cycle/shift", 2), "cycle/steps: ");
  REFUSED(assim_set_number(p, "background/std", -1), "background/std: number 0 is negative");
  REFUSED(assim_set_number(p, "background/covariance", 1), "background/std: set either");
  REFUSED(assim_set_number(p, "model_error/covariance", -1), "model_error/covariance");
  REFUSED(assim_set_number(p, "observations/0/std", 0), "observations/0/std: ");
  REFUSED(assim_set_number(p, "observations/0/indices", -1), "observations/0/indices: ");
  REFUSED(assim_set_vector(p, "observations/0/matrix", 2, VECTOR(1, 2)), "observations/0/matrix");
  REFUSED(assim_set_vector(p, "background/mean", 2, VECTOR(1, 2)), "background/mean: expected 1");
  REFUSED(assim_set_vector(p, "background/mean", 1, NULL), "background/mean: the array is NULL");
  REFUSED(assim_set_vector(p, "background/mean", 1, VECTOR(NAN)), "background/mean: every");
  REFUSED(assim_set_matrix(p, "model/matrix", 1, 2, VECTOR(1, 2)), "model/matrix: the matrix");
  REFUSED(assim_add_state(p, "x", "-x"), "model/states/x: this model takes no equation");
  REFUSED(assim_add_parameter(p, NULL, 1), "model/parameters: a name");
  REFUSED(assim_add_parameter(p, "k", 1), "model/parameters");
  REFUSED(assim_add_input(p, "r", 1, VECTOR(0), VECTOR(0)), "model/inputs: ");
  REFUSED(assim_add_observations(p, "y", 1, 1, VECTOR(0), VECTOR(0)), "observations/1/of: ");
  REFUSED(assim_add_observations(p, "x", 1, 2, VECTOR(0), VECTOR(0, 0)), "observations/1: the");
  REFUSED(assim_add_observations(p, "x", 1, 1, VECTOR(0), VECTOR(INFINITY)), "observations/1: ");
  REFUSED(assim_set_text(p, "/observations/0/file", "a.csv"), "observations/0/file: only assimd");
  REFUSED(assim_set_text(p, "background/from_job", "a"), "background/from_job: only assimd");
  REFUSED(assim_set_text(p, "model/type", "plugin"), "model/type: assim_new");
  REFUSED(assim_set_text(p, "method", "enkf"), "method: assim_new");
  REFUSED(assim_set_number(p, "window", 1), "window: expected an object");
  REFUSED(assim_set_number(p, "window/dt/0", 1), "window/dt/0: unknown setting");
  REFUSED(assim_set_number(p, "labels", 1), "labels: a name must follow");
  REFUSED(assim_set_number(p, "observations/0/time/-", 1), "observations/0/time/-: this array");
  REFUSED(assim_set_number(p, "limits/thread", 1), "limits/thread: unknown setting; the nearest");
  REFUSED(assim_set_number(p, "twin/model/matrx", 1), "twin/model/matrx: unknown setting");
  REFUSED(assim_set_number(p, "background/std/z", 1), "background/std/z: unknown variable");
  REFUSED((assim_add_state(p, "x", NULL), assim_set_number(p, "model/states/x/spacing", 2)),
          "model/states/x/spacing: this would be ignored");

  p = halving("4dvar");
  assert_int_equal(assim_set_matrix(p, "model/matrix", SIZE_MAX, 2, VECTOR(1)), ASSIM_NO_MEMORY);
  assim_free(p);
  assert_int_equal(assim_solve(NULL, NULL, NULL), ASSIM_NO_MEMORY);
  assert_string_equal(assim_version(), ASSIM_VERSION);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(methods_give_the_closed_form),
      cmocka_unit_test(model_error_adds_to_the_variance),
      cmocka_unit_test(a_parameter_is_estimated_through_an_input),
      cmocka_unit_test(errors_may_be_correlated),
      cmocka_unit_test(experiments_have_their_own_results),
      cmocka_unit_test(a_run_that_stops_short_says_so),
      cmocka_unit_test(faults_stick_and_name_their_place),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
