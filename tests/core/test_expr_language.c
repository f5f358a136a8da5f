/* What expressions mean, their derivatives at awkward points, and their faults. */
#include <stdio.h>
#include <string.h>

#include "base/vector.h"
#include "expr/expr.h"
#include "support/check.h"
#include "support/written.h"

static const double RAIN_TIMES[] = {0, 2.1, 4}, RAIN[] = {0, 3, 1};

static Written scalar_model(const char *text) {
  return (Written){.states = {variable_scalar("x"), variable_scalar("y")},
                   .parameters = {{"gamma", .value = 0.5}, {"two", .value = 2}},
                   .inputs = {{"rain", 3, RAIN_TIMES, RAIN}, {"ramp", 3, RAIN_TIMES, RAIN, true}},
                   .equations = {{"x", text}, {"y", "y"}}};
}

TEST(values_and_derivatives_of_every_operation) {
  const double x = 0.7, y = -1.9;
  const struct {
    const char *text;
    double value;
  } cases[] = {
      {"1 - x - y", 1 - x - y},
      {"x/y/2*3", x / y / 2 * 3},
      {"-x^2", -x * x},
      {"2^-x", pow(2, -x)},
      {"x**two**gamma", pow(x, sqrt(2))},
      {"y^3 + y^-2 + y^0 + x^0.5 + x^20", y * y * y + 1 / (y * y) + 1 + sqrt(x) + pow(x, 20)},
      {"pow(x, y)", pow(x, y)},
      {".5e1 + 2. + 1E-1*x", 7 + 0.1 * x},
      {"exp(x)*log(x) + sqrt(x)", exp(x) * log(x) + sqrt(x)},
      {"sin(x)*cos(y) + tan(x*y)", sin(x) * cos(y) + tan(x * y)},
      {"atan(y) + atan2(x, y)*tanh(x)", atan(y) + atan2(x, y) * tanh(x)},
      {"sinh(x)*cosh(y) + erf(x*y)", sinh(x) * cosh(y) + erf(x * y)},
      {"asin(x)*acos(x/y) + log10(x)", asin(x) * acos(x / y) + log10(x)},
      {"x*floor(y) + mod(y, x) + 10*mod(3*x, y)", -2 * x + (y + 3 * x) + 10 * (3 * x + 2 * y)},
      {"ramp(t - x) + rain(t - gamma*y) + ramp(t) + ramp(9*y)", 3 * 1.3 / 2.1 + 3 + 3 * 2 / 2.1},
      {"abs(y) + min(x, y) + max(y, gamma, x, 0)", x},
      {"(x < y) + 2*(x > y) + 4*(x <= x) + 8*(y >= x) + 16*(x == y) + 32*(x != y)", 38},
      {"if(x + 1 > y*y, x, y*x)", y * x},
      {"t + dt*pi + rain + ramp", 2 + M_PI / 4 + 3 * 2 / 2.1},
      {"\t- - + x\n", x}};
  for (size_t i = 0; i < COUNT_OF(cases); i++) {
    Context context = {0};
    Written written = scalar_model(cases[i].text);
    const Model *model = written_model(&context, &written);
    assert_ok(&context);
    assert_near(*written_value(&context, model, model->step, (double[]){x, y}), cases[i].value,
                1e-14);
    for (size_t count = 1; count < 200; count = 3 * count)
      written_check(&context, model, model->step, (double[]){x, y}, count, 1e-7);
    context_close(&context);
  }
}

TEST(derivatives_stay_finite_at_awkward_points) {
  const struct {
    const char *text;
    double x, value, slope;
  } cases[] = {{"x^2", 0, 0, 0},
               {"x^two", -3, 9, -6},
               {"x^two", 0, 0, 0},
               {"x^(two - 1)", 0, 0, 1},
               {"x^0.5 + x^gamma + x^1.5 + x", 0, 0, 1},
               {"rain^gamma + sqrt(rain*x) + x", 1, 1, 1},
               {"sqrt(x^2 + y^2) + atan2(x, y)", 0, 0, 0},
               {"asin(x) + acos(x) + x", 1, 1 + M_PI / 2, 1},
               {"abs(x)", 0, 0, 0},
               {"max(x, 0)", 0, 0, 0.5},
               {"min(x, x)", 2, 2, 1},
               {"if(x > 0, sqrt(x)*log(x), 3*x)", -1, -3, 3},
               {"if(x == 0, 1, sin(x)/x)", 0, 1, 0},
               {"max(log(x), -5)", 0, -5, 0},
               {"1/(1 + exp(-1000*two*x))", -1, 0, 0}};
  for (size_t i = 0; i < COUNT_OF(cases); i++) {
    Context context = {0};
    Written written = scalar_model(cases[i].text);
    const Model *model = written_model(&context, &written);
    const Function *f = model->step;
    Call call = written_call(&context, model, f, 1, 0.25);
    double x[2] = {cases[i].x, 0}, unit[2] = {1, 0}, dy[2], x_bar[2] = {0}, p_bar[2] = {0};
    assert_near(*written_value(&context, model, f, x), cases[i].value, 1e-14);
    f->kind->tangent(f, &call, x, 1, unit, (double[]){0, 0}, dy);
    f->kind->adjoint(f, &call, x, unit, x_bar, p_bar);
    assert_near(dy[0], cases[i].slope, 1e-14);
    assert_near(x_bar[0], cases[i].slope, 1e-14);
    assert_true(vector_finite(2, x_bar) && vector_finite(2, p_bar));
    context_close(&context);
  }
}

TEST(a_failure_is_never_hidden) {
  static const char *const texts[] = {"max(log(x), 0)", "min(1, sqrt(x))", "log(x) > 0",
                                      "if(log(x) > 0, 1, 2)", "1^log(x)"};
  for (size_t i = 0; i < COUNT_OF(texts); i++) {
    Context context = {0};
    Written written = scalar_model(texts[i]);
    const Model *model = written_model(&context, &written);
    assert_true(isnan(*written_value(&context, model, model->step, (double[]){-1, 0})));
    context_close(&context);
  }
}

static void assert_step(const Written *written, const double *x, const double *wanted) {
  Context context = {0};
  const Model *model = written_model(&context, written);
  assert_ok(&context);
  const double *y = written_value(&context, model, model->step, x);
  for (size_t i = 0; i < model->size; i++)
    assert_near(y[i], wanted[i], 1e-13);
  written_check(&context, model, model->step, x, 3, 1e-7);
  context_close(&context);
}

TEST(declared_names_hide_built_in_ones) {
  assert_step(&(Written){.states = {variable_scalar("i"), written_line("t", 2, BOUNDARY_PERIODIC)},
                         .parameters = {{"β", .value = 3}, {"pi", .value = 4}, {"exp", .value = 5}},
                         .equations = {{"t", "t[i+1]*i"}, {"i", "β*pi*exp*exp(0)"}}},
              (double[]){10, 1, 2}, (double[16]){60, 20, 10});
}

TEST(a_shifted_definition_meets_the_boundary_of_its_fields) {
  assert_step(&(Written){.states = {written_line("u", 3, BOUNDARY_EDGE), variable_scalar("s")},
                         .define = {{"flux", "u[i+1] - u"}},
                         .equations = {{"u", "flux - flux[i-1]"}, {"s", "flux[1]"}}},
              (double[]){1, 4, 9, 0}, (double[16]){3, 2, -5, 5});
}

TEST(fields_of_different_shapes_mix_by_subscripts) {
  assert_step(&(Written){.states = {written_line("h", 2, BOUNDARY_ZERO),
                                    written_line("u", 3, BOUNDARY_NONE),
                                    written_plane("w", 2, 3, BOUNDARY_NONE, BOUNDARY_EDGE)},
                         .equations = {{"h", "u[i+1] - u[i] + w[i,2]"},
                                       {"u", "h[i] - h[i-1] + sum(w[1,j])"},
                                       {"w", "h[i]*u[j] + w[0,j+1]"}}},
              (double[]){1, 2, 10, 20, 40, 1, 2, 3, 4, 5, 6},
              (double[]){13, 26, 16, 16, 13, 12, 23, 43, 22, 43, 83});
}

/* Scalars take their stages on one tape; beside a field they go through the general integrator. */
TEST(runge_kutta_sees_time_and_inputs_at_its_stages) {
  Context context = {0};
  Written written = scalar_model("y*cos(3*t) + ramp*x^2/two + rain");
  written.type = "ode";
  written.substeps = 3000;
  written.equations[1].text = "-gamma*x*t";
  const double x[] = {0.7, -1.9, 0};
  for (; written.substeps; written.substeps /= 1000) {
    written.states[2] = (Variable){0};
    written.equations[2] = (Formula){0};
    const Model *unrolled = written_model(&context, &written);
    written.states[2] = written_line("u", 1, BOUNDARY_NONE);
    written.equations[2] = (Formula){"u", "3*t^2"};
    const Model *general = written_model(&context, &written);
    const double *y = written_value(&context, general, general->step, x);
    assert_near(y[2], pow(2.25, 3) - 8, 1e-12);
    for (size_t i = 0; i < 2; i++)
      assert_near(written_value(&context, unrolled, unrolled->step, x)[i], y[i], 1e-12);
    written_check(&context, unrolled, unrolled->step, x, 5, 1e-6);
  }
  context_close(&context);
}

static void assert_fault(const Written *written, const char *place, const char *cause) {
  Context context = {0};
  assert_null(written_model(&context, written));
  assert_int_equal(context.status, STATUS_INVALID);
  assert_string_equal(context.place, place);
  if (!strstr(context.message, cause))
    fail_msg("\"%s\" lacks \"%s\"", context.message, cause);
  context_close(&context);
}

static Written field_model(const char *field_text, const char *scalar_text) {
  return (Written){.states = {written_line("u", 5, BOUNDARY_NONE), variable_scalar("s"),
                              written_plane("w", 2, 3, BOUNDARY_ZERO, BOUNDARY_ZERO)},
                   .parameters = {{"gamma", .value = 1}, {"β", .value = 1}},
                   .define = {{"slope", "2*u[i+1]"}},
                   .equations = {{"u", field_text}, {"s", scalar_text}, {"w", "w"}}};
}

TEST(faults_name_their_place_and_cause) {
  static const char *const cases[][2] = {
      {"β*gama", "column 3: unknown name \"gama\"; the nearest is \"gamma\""},
      {"1 + sinn(u)", "column 5: unknown function \"sinn\"; the nearest is \"sin\""},
      {"gamma(u)", "not a function"},
      {"", "column 1: expected a number"},
      {"(u + 1", "column 7: expected an operator or \")\""},
      {"2u", "column 2: expected an operator, but found \"u\""},
      {"0x10", "column 2"},
      {"u − 1", "column 3: expected an operator, but found \"−\""},
      {"1e999", "too large"},
      {"atan2(u)", "takes 2 arguments"},
      {"if(u, 1, 2, 3)", "takes 3 arguments"},
      {"0 < u < 1", "do not chain"},
      {"u + u[i-1]", "column 5: this reads \"u\" at index -1"},
      {"slope", "column 3 of the definition \"slope\": this reads \"u\" at index 5"},
      {"u[5]", "no point 5"},
      {"u[-1]", "no point -1"},
      {"u[2*i]", "column 3: a subscript"},
      {"u[0.5]", "a subscript"},
      {"u[i,j]", "one subscript"},
      {"w[i]", "two subscripts"},
      {"s[0]", "not a field"},
      {"u*j", "no index j"},
      {"u + w", "\"w\" has 2 by 3 points, but \"u\" has 5 points"},
      {"sum(s)", "needs a field"},
      {"sum(i)", "how far"},
      {"sum(u[i]*w[i,0])", "how far"}};
  for (size_t i = 0; i < COUNT_OF(cases); i++) {
    Written written = field_model(cases[i][0], "s");
    assert_fault(&written, "/equations/u", cases[i][1]);
  }
  Written written = field_model("u", "s + u");
  assert_fault(&written, "/equations/s", "column 5: \"u\" varies from point to point");
}

TEST(declarations_are_checked) {
  const Written good = field_model("u", "s");
  Written written = good;
  written.equations[2].name = "W";
  assert_fault(&written, "/equations/W", "the nearest is \"w\"");
  written.equations[2].name = "s";
  assert_fault(&written, "/equations/s", "two equations");
  written.equations[2].name = NULL;
  assert_fault(&written, "/equations", "\"w\" has no equation");
  written = good;
  written.parameters[0].name = "s";
  assert_fault(&written, "/parameters/s", "already the name of a state");
  written.parameters[0].name = "a/b";
  assert_fault(&written, "/parameters/a~1b", "cannot be a name");
  written = good;
  written.define[0].text = "slope + 1";
  assert_fault(&written, "/define/slope", "not defined yet");
}

static char *repeated(Context *context, const char *before, size_t count, const char *after) {
  char *text = NEW(context, char, count *(strlen(before) + strlen(after)) + 2), *end = text;
  for (size_t i = 0; i < 2 * count + 1; i++)
    end = stpcpy(end, i < count ? before : i == count ? "x" : after);
  return text;
}

TEST(limits_are_kept_and_no_length_overflows_the_stack) {
  Context context = {0};
  Written written = scalar_model(repeated(&context, "(", EXPR_DEEPEST, ")"));
  assert_step(&written, (double[16]){3, 1}, (double[16]){3, 1});
  static const char *const nests[][2] = {{"(", ")"}, {"-", ""}, {"x^", ""}, {"sin(", ")"}};
  for (size_t i = 0; i < COUNT_OF(nests); i++) {
    written = scalar_model(repeated(&context, nests[i][0], 10000, nests[i][1]));
    assert_fault(&written, "/equations/x", "nested more than 100 deep");
  }
  written = scalar_model(repeated(&context, "y+", EXPR_LONGEST / 2, ""));
  assert_fault(&written, "/equations/x", "100000 characters");
  written.equations[0].text += 2;
  const Model *model = written_model(&context, &written);
  assert_ok(&context);
  assert_near(*written_value(&context, model, model->step, (double[]){3, 2}), EXPR_LONGEST + 1, 0);
  context_close(&context);
}

TEST(definitions_that_multiply_without_end_are_refused) {
  static char texts[5][1000], names[6][2] = {"u", "a", "b", "c", "d", "e"};
  Written written = {.states = {written_line("u", 9, BOUNDARY_ZERO)}, .equations = {{"u", "e"}}};
  for (long level = 0, stride = 1; level < 5; level++, stride *= 30) {
    char *end = stpcpy(texts[level], "1");
    for (long k = 0; k < 30; k++)
      end += sprintf(end, "*%s[i+%ld]", names[level], k * stride);
    written.define[level] = (Formula){names[level + 1], texts[level]};
  }
  assert_fault(&written, "/define/d", "too large");
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(values_and_derivatives_of_every_operation),
      cmocka_unit_test(derivatives_stay_finite_at_awkward_points),
      cmocka_unit_test(a_failure_is_never_hidden),
      cmocka_unit_test(declared_names_hide_built_in_ones),
      cmocka_unit_test(a_shifted_definition_meets_the_boundary_of_its_fields),
      cmocka_unit_test(fields_of_different_shapes_mix_by_subscripts),
      cmocka_unit_test(runge_kutta_sees_time_and_inputs_at_its_stages),
      cmocka_unit_test(faults_name_their_place_and_cause),
      cmocka_unit_test(declarations_are_checked),
      cmocka_unit_test(limits_are_kept_and_no_length_overflows_the_stack),
      cmocka_unit_test(definitions_that_multiply_without_end_are_refused)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
