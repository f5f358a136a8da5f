/* A million steps of a filter on which the covariance formulas lose definiteness at once. */
#include "support/check.h"

#include "support/functions.h"
#include "sweep/extended.h"

enum { STEPS = 1000000 };
static const double PRIOR_STD[] = {1e7, 1e7}, NOISE = 1e-3;

/* Position and velocity, with no model error and the position observed at every step. */
static Problem straight_line(Context *context) {
  static const double motion[] = {1, 1, 0, 1}, position[] = {1, 0}, origin[] = {0, 0};
  ModelSpec spec = model_spec("linear", 1);
  spec.window.steps = STEPS;
  spec.options[0] = (OptionValue){
      .given = true, .form = OPTION_ARRAY, .array = motion, .dimensions = 2, .shape = {2, 2}};
  const Model *model = model_type_named("linear")->create(context, &spec);
  double *times = context_doubles(context, STEPS + 1, 1);
  double *values = context_doubles(context, STEPS + 1, 1);
  Stream *stream = NEW(context, Stream, 1);
  assert_ok(context);
  for (size_t k = 0; k <= STEPS; k++) {
    times[k] = (double)k;
    values[k] = 3 + 1e-3 * (double)k;
  }
  *stream = (Stream){.rows = STEPS + 1, .times = times, .values = values, .std.table = {&NOISE}};
  operator_build(context, model, &(OperatorSpec){.matrix = position, .matrix_rows = 1},
                 &stream->observed);
  Problem problem = {
      .model = model,
      .window = spec.window,
      .background = {.mean = origin, .covariance = covariance_diagonal(context, 2, PRIOR_STD)},
      .streams = stream,
      .stream_count = 1};
  problem_prepare(context, &problem);
  assert_ok(context);
  return problem;
}

/* That is the regression of n points on a line, whose covariance has the determinant
 * 12 σ⁴ / (n² (n² - 1)): by the end, 1e-63 of the prior's. */
TEST(the_covariance_stays_definite_and_right) {
  Context context = {0};
  Problem problem = straight_line(&context);
  Filter *filter = filter_new(&context, view_new(&context, &problem), FILTER_FORWARD);
  Extended *extended = extended_new(&context, filter);
  assert_ok(&context);
  double worst = 0, n = 0, std[2];
  for (size_t node = 0; node <= STEPS && !extended_step(&context, extended, node); node++) {
    const double *top = filter->root, *bottom = top + filter->stride;
    double area = fabs(top[0] * bottom[1] - top[1] * bottom[0]);
    n = (double)node + 1;
    double error = fabs(area * n * sqrt((n * n - 1) / 12) / (NOISE * NOISE) - 1);
    worst = node == 0 || error <= worst ? worst : error;
  }
  assert_ok(&context);
  assert_near(worst, 0, 1e-5);
  filter_std(filter, std);
  assert_near(std[0] / (NOISE * sqrt((4 * n - 2) / (n * (n + 1)))), 1, 1e-7);
  assert_near(std[1] / (NOISE * sqrt(12 / (n * (n * n - 1)))), 1, 1e-7);
  assert_near(extended->mean[0], 3 + 1e-3 * STEPS, 0.01 * std[0]);
  context_close(&context);
}

int main(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(the_covariance_stays_definite_and_right)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
