/* Look-up tables, and inputs at other times. */
#include "support/check.h"
#include "support/written.h"

static const double X[] = {0, 1, 1.5, 4, 5, 7}, Y[] = {1, 1.2, 4, 4.5, 2, 2.1};
static const double FALLING_X[] = {7, 5, 4, 1.5, 1, 0}, FALLING_Y[] = {2.1, 2, 4.5, 4, 1.2, 1};

static Written looking_up(const char *text, LookupTable table) {
  return (Written){.states = {written_line("u", 7, BOUNDARY_EDGE)},
                   .parameters = {{"p", .value = 1}},
                   .tables = {table},
                   .equations = {{"u", text}}};
}

/* The cubic's values are those of SciPy's PchipInterpolator. */
TEST(tables_interpolate_and_hold_their_ends) {
  const double at[] = {-3, 0.3, 1.2, 3, 4.6, 6.5, 9};
  const double linear[] = {1, 1.06, 2.32, 4.3, 3, 2.075, 2.1};
  const double cubic[] = {
      1,  1.0160615384615383, 2.193241471571906, 4.440869565217392, 2.8800000000000012, 2.0421875,
      2.1};
  for (int kind = 0; kind < 4; kind++) {
    Context context = {0};
    bool falls = kind / 2;
    Written written = looking_up(
        "f(p*u)", (LookupTable){"f", 6, falls ? FALLING_X : X, falls ? FALLING_Y : Y, kind % 2});
    const Model *model = written_model(&context, &written);
    assert_ok(&context);
    const double *got = written_value(&context, model, model->step, at);
    for (size_t i = 0; i < COUNT_OF(at); i++)
      assert_near(got[i], (kind % 2 ? cubic : linear)[i], 1e-14);
    for (size_t count = 1; count < 200; count *= 5)
      written_check(&context, model, model->step, at, count, 1e-7);
    context_close(&context);
  }
}

TEST(both_ends_of_a_table_have_the_slope_inside) {
  Context context = {0};
  Written written = looking_up("f(u)", (LookupTable){"f", 6, X, Y});
  const Model *model = written_model(&context, &written);
  Call call = written_call(&context, model, model->step, 1, 1);
  double x[7] = {0, 7}, dx[7] = {1, 1}, dy[7];
  model->step->kind->tangent(model->step, &call, x, 1, dx, NULL, dy);
  assert_near(dy[0], 0.2, 1e-15);
  assert_near(dy[1], 0.05, 1e-15);
  context_close(&context);
}

/* From time 2 to 2.25 the delayed input is 1.2 throughout: it jumps at both ends. */
TEST(a_delay_of_whole_steps_is_exact_under_the_fixed_integrators) {
  const double times[] = {0, 1.7, 1.95};
  for (int implicit = 0; implicit < 2; implicit++) {
    Context context = {0};
    Written written = {.type = "ode",
                       .implicit = implicit,
                       .substeps = 3,
                       .states = {variable_scalar("x")},
                       .parameters = {{"lag", .value = 0.3}},
                       .inputs = {{"u", 3, times, Y, .tolerance = 1e-7}},
                       .equations = {{"x", "u(t - lag)"}}};
    const Model *model = written_model(&context, &written);
    assert_near(*written_value(&context, model, model->step, (double[]){0}), 1.2 / 4, 1e-15);
    context_close(&context);
  }
}

TEST(a_declared_name_keeps_its_meaning_beside_a_function) {
  Context context = {0};
  Written written = {.states = {variable_scalar("floor")},
                     .parameters = {{"mod", .value = 2}},
                     .inputs = {{"exp", 6, X, Y}},
                     .equations = {{"floor", "floor(floor) + mod(floor, mod) + exp(0) + exp"}}};
  const Model *model = written_model(&context, &written);
  assert_near(*written_value(&context, model, model->step, (double[]){3.5}), 3 + 1.5 + 1 + 4, 0);
  context_close(&context);
}

TEST(faults_name_the_table) {
  const double gap[] = {0, NAN};
  const struct {
    const char *text;
    LookupTable table;
    const char *place, *words;
  } cases[] = {{"u", {"f", 1, X, Y}, "/tables/f", "two points"},
               {"u", {"f", 6, Y, X}, "/tables/f/x", "row 4 has 2 after 4.5"},
               {"u", {"f", 2, X, gap}, "/tables/f/y", "row 1"},
               {"u", {"p", 2, X, Y}, "/tables/p", "a parameter"},
               {"u", {"erf", 2, X, Y}, "/tables/erf", "a function"},
               {"f", {"f", 2, X, Y}, "/equations/u", "is a table"},
               {"f(u, u)", {"f", 2, X, Y}, "/equations/u", "expected"},
               {"volt(u)", {"volts", 2, X, Y}, "/equations/u", "nearest is \"volts\""}};
  for (size_t i = 0; i < COUNT_OF(cases); i++) {
    Written written = looking_up(cases[i].text, cases[i].table);
    written_refused(&written, cases[i].place, cases[i].words);
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(tables_interpolate_and_hold_their_ends),
      cmocka_unit_test(both_ends_of_a_table_have_the_slope_inside),
      cmocka_unit_test(a_delay_of_whole_steps_is_exact_under_the_fixed_integrators),
      cmocka_unit_test(a_declared_name_keeps_its_meaning_beside_a_function),
      cmocka_unit_test(faults_name_the_table)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
