/* Scalar equations take all their substeps on one tape. With a field beside them they go through
 * rk4.c, stage by stage, which must give the same. */
#include "support/check.h"
#include "support/written.h"

static void check_against_stages(Written written, size_t n) {
  static const double x[] = {0.7, 1.1, 0.4, 0.9, 0, 0}, times[] = {2, 2.1, 3}, rain[] = {1, 4, 2};
  static const size_t batches[] = {1, 3, 5, 33, 130};
  written.type = "ode";
  written.parameters[0] = (Parameter){"k", .value = 0.8};
  written.inputs[0] = (Input){"rain", COUNT_OF(times), times, rain, .linear = true};
  for (size_t i = 0; i < n; i++)
    written.states[i] = variable_scalar(written.equations[i].name);
  for (written.substeps = 2; written.substeps < 8; written.substeps += 5) {
    Context context = {0};
    Written staged = written;
    staged.states[n] = written_line("field", 2, BOUNDARY_ZERO);
    staged.equations[n] = (Formula){"field", "-field"};
    const Model *model = written_model(&context, &written);
    const Model *plain = written_model(&context, &staged);
    assert_ok(&context);
    const double *got = written_value(&context, model, model->step, x);
    const double *wanted = written_value(&context, plain, plain->step, x);
    for (size_t i = 0; i < n; i++)
      assert_near(got[i], wanted[i], 1e-13);
    for (size_t b = 0; b < COUNT_OF(batches); b++)
      written_check(&context, model, model->step, x, batches[b], 1e-7);
    context_close(&context);
  }
}

static void fuses_every_kind_of_term(void **state) {
  (void)state;
  check_against_stages(
      (Written){.equations = {{"a", "(a + b)*c - d + ((a - b)*d + c)*(a - b)"},
                              {"b", "(a*c*d + b)*(c - (a + d)*b)*(a*d - b*c)"},
                              {"c", "(d - k*a*a)*((b - c)*k - a)*(k*b + c*c)"},
                              {"d", "(a - (d - c)*b)*((c + d)*a + b)/(b*b*d - 9)"}}},
      4);
}

static void follows_time_and_inputs(void **state) {
  (void)state;
  check_against_stages(
      (Written){.equations = {{"a", "rain - k*a*sin(9*t*b)"}, {"b", "t"}, {"c", "exp(k)*rain"}}},
      3);
}

static void carries_states_that_rest_or_drift(void **state) {
  (void)state;
  check_against_stages((Written){.equations = {{"a", "0"}, {"b", "a"}, {"c", "k"}, {"d", "b*c"}}},
                       4);
}

int main(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(fuses_every_kind_of_term),
                                     cmocka_unit_test(follows_time_and_inputs),
                                     cmocka_unit_test(carries_states_that_rest_or_drift)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
