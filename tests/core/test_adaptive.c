/* The adaptive integrator against closed forms, and its derivatives through steps and stops. */
#include "base/vector.h"
#include "support/check.h"
#include "support/written.h"

#define SCALAR variable_scalar
#define VALUES(...) ((const double[]){__VA_ARGS__})
#define SET(...)                                                                                   \
  .set = (const Formula[]){__VA_ARGS__}, .set_count = COUNT_OF(((const Formula[]){__VA_ARGS__}))

enum { MOST_STATES = 8, MOST_PARAMETERS = 6 };

static Model *adaptive(Context *context, Written written) {
  written.type = "ode";
  written.tolerance = written.tolerance ? written.tolerance : 1e-8;
  Model *model = written_model(context, &written);
  assert_ok(context);
  return model;
}

typedef struct {
  double x[MOST_STATES];
  double by_parameter[MOST_STATES][MOST_PARAMETERS];
  Failure failure;
} Ending;

/* From time 0 to `end` in equal calls, with the derivatives by each parameter. */
static Ending run(Written written, const double *start, double end, size_t calls) {
  Context context = {0};
  const Model *model = adaptive(&context, written);
  const Function *f = model->step;
  Ending ending = {0};
  double dp[MOST_PARAMETERS * MOST_PARAMETERS];
  matrix_identity(MOST_PARAMETERS, dp);
  vector_copy(model->size, start, ending.x);
  Call call = written_call(&context, model, f, MOST_PARAMETERS, end / (double)calls);
  call.failure = &ending.failure;
  for (size_t k = 0; k < calls && !ending.failure.text[0]; k++) {
    Ending before = ending;
    double alone[MOST_STATES];
    call.start = call.time = (double)k * call.length;
    function_value_and_tangent(f, &call, before.x, MOST_PARAMETERS, *before.by_parameter, dp,
                               ending.x, *ending.by_parameter);
    f->kind->value(f, &call, 1, before.x, alone);
    assert_memory_equal(alone, ending.x, model->size * sizeof *alone);
  }
  context_close(&context);
  return ending;
}

#define assert_relative(got, wanted, share) assert_near(got, wanted, (share)*fabs(wanted))

static void assert_fails(Ending ending, const char *words) {
  assert_true(isnan(ending.x[0]) && isnan(ending.by_parameter[0][0]));
  if (!strstr(ending.failure.text, words))
    fail_msg("\"%s\" lacks \"%s\"", ending.failure.text, words);
}

/* Over the time from 2 to 2 + length. */
static void check_derivatives(Written written, const double *x, double length, double tolerance) {
  Context context = {0};
  written.tolerance = 1e-12;
  Model *model = adaptive(&context, written);
  model->dt = length;
  written_check(&context, model, model->step, x, 11, tolerance);
  context_close(&context);
}

TEST(the_error_follows_the_tolerance_in_any_units) {
  Written written = {.states = {SCALAR("big"), SCALAR("small")},
                     .equations = {{"big", "-0.1*big"}, {"small", "4*cos(4*t)*small"}}};
  for (int digits = 4; digits <= 12; digits += 2) {
    written.tolerance = pow(10, -digits);
    Ending end = run(written, VALUES(1e7, 1e-12), 5, 1);
    assert_relative(end.x[0], 1e7 * exp(-0.5), written.tolerance);
    assert_relative(end.x[1], 1e-12 * exp(sin(20)), 20 * written.tolerance);
  }
}

/* The values at 10¹¹ are those of Hairer and Wanner's test set. */
/* A search's trial steps reach such rates. */
TEST(stiffness_is_seen_where_powers_of_the_rate_would_overflow) {
  const char *const equations[] = {"-1e18*(x - y)", "-1e30*(x - y)", "-1e100*(x - y)"};
  for (size_t i = 0; i < COUNT_OF(equations); i++) {
    Written written = {.states = {SCALAR("x"), SCALAR("y")},
                       .equations = {{"x", equations[i]}, {"y", "-y"}}};
    assert_relative(run(written, VALUES(0, 1), 1, 1).x[0], exp(-1), 1e-6);
  }
}

TEST(robertsons_kinetics_over_eleven_decades) {
  Written written = {.states = {SCALAR("A"), SCALAR("B"), SCALAR("C")},
                     .parameters = {{"k1", .value = 0.04}, {"k2", .value = 3}, {"k3", .value = 1}},
                     .equations = {{"A", "1e4*k3*B*C - k1*A"},
                                   {"B", "k1*A - 1e4*k3*B*C - 1e7*k2*B^2"},
                                   {"C", "1e7*k2*B^2"}}};
  for (size_t calls = 1; calls < 50; calls *= 7) {
    Ending end = run(written, VALUES(1, 0, 0), 1e11, calls);
    assert_relative(end.x[0], 0.2083340149701255e-7, 1e-6);
    assert_relative(end.x[1], 0.8333360770334713e-13, 1e-6);
    assert_near(end.x[0] + end.x[1] + end.x[2], 1, 1e-12);
  }
  check_derivatives(written, VALUES(0.9, 2e-5, 0.1), 100, 1e-5);
}

TEST(stiffness_comes_and_goes_in_van_der_pols_equation) {
  Written written = {.states = {SCALAR("x"), SCALAR("v")},
                     .equations = {{"x", "v"}, {"v", "1e6*((1 - x^2)*v - x)"}}};
  Ending end = run(written, VALUES(2, 0), 2, 1);
  assert_relative(end.x[0], 1.706167732170483, 1e-6);
  assert_relative(end.x[1], -0.8928097010247975, 1e-6);
}

TEST(a_chain_that_starts_empty_is_poisson) {
  Written written = {
      .states = {SCALAR("a"), SCALAR("b"), SCALAR("c"), SCALAR("d"), SCALAR("e"), SCALAR("f")},
      .parameters = {{"k", .value = 2}},
      .equations = {{"a", "-k*a"},
                    {"b", "k*(a - b)"},
                    {"c", "k*(b - c)"},
                    {"d", "k*(c - d)"},
                    {"e", "k*(d - e)"},
                    {"f", "k*(e - f)"}}};
  const double ends[] = {1e-3, 0.5, 8};
  for (const double *t = ends; t < ends + COUNT_OF(ends); t++) {
    Ending end = run(written, VALUES(1, 0, 0, 0, 0, 0), *t, 1);
    double last = pow(2 * *t, 5) / 120 * exp(-2 * *t);
    assert_relative(end.x[5], last, 1e-7);
    assert_relative(end.by_parameter[5][0], last * (2.5 - *t), 1e-6);
  }
}

TEST(growth_from_nothing_keeps_its_relative_error) {
  Written written = {.states = {SCALAR("x"), SCALAR("y")},
                     .equations = {{"x", "1e-9*y + x"}, {"y", "1"}}};
  assert_relative(run(written, VALUES(0, 0), 30, 1).x[0], 1e-9 * (exp(30) - 31), 1e-5);
}

TEST(a_component_comes_back_from_a_deep_trough) {
  Written written = {.states = {SCALAR("x")}, .equations = {{"x", "(t - 10)*x"}}};
  assert_relative(run(written, VALUES(1), 20, 1).x[0], 1.0, 1e-5);
}

TEST(tangents_are_right_where_the_state_is_at_rest) {
  const double rates[] = {0.1, 3, 12, 50, 1e3, 1e9, -9};
  for (const double *k = rates; k < rates + COUNT_OF(rates); k++) {
    Written written = {.states = {SCALAR("x")},
                       .parameters = {{"feed", .value = 0}, {"k", .value = *k}},
                       .equations = {{"x", "feed - k*x"}}};
    assert_relative(run(written, VALUES(0), 1, 1).by_parameter[0][0], -expm1(-*k) / *k, 5e-5);
  }
  Written spring = {.states = {SCALAR("x"), SCALAR("v")},
                    .parameters = {{"push", .value = 0}},
                    .equations = {{"x", "v"}, {"v", "900*(push - x)"}}};
  assert_near(run(spring, VALUES(0, 0), 2, 1).by_parameter[0][0], 1 - cos(60), 1e-4);
}

TEST(a_slope_that_is_only_rounding_does_not_stall_the_steps) {
  Written written = {.states = {SCALAR("a"), SCALAR("b"), SCALAR("gap")},
                     .equations = {{"a", "-0.3*a"}, {"b", "-0.3*b"}, {"gap", "a/3 - b/7"}}};
  Ending end = run(written, VALUES(3, 7, 0), 10, 1);
  assert_relative(end.x[0], 3 * exp(-3), 1e-7);
  assert_near(end.x[2], 0, 1e-13);
}

TEST(fields_are_stiff_or_not_and_have_switches) {
  const struct {
    size_t points;
    double diffusivity;
  } cases[] = {{12, 0.5}, {12, 1e4}, {200, 2e3}};
  for (size_t c = 0; c < COUNT_OF(cases); c++) {
    Context context = {0};
    Written written = {.states = {written_line("u", cases[c].points, BOUNDARY_PERIODIC)},
                       .parameters = {{"k", .value = cases[c].diffusivity}},
                       .equations = {{"u", "k*(u[i-1] + u[i+1] - 2*u)"}}};
    const Model *model = adaptive(&context, written);
    double *x = context_doubles(&context, model->size, 1), angle = 2 * M_PI / (double)model->size;
    for (size_t i = 0; i < model->size; i++)
      x[i] = 1 + sin(angle * (double)i);
    const double *y = written_value(&context, model, model->step, x);
    double factor = exp(model->dt * cases[c].diffusivity * (2 * cos(angle) - 2));
    for (size_t i = 0; i < model->size; i++)
      assert_near(y[i], 1 + factor * (x[i] - 1), 1e-7);
    context_close(&context);
  }
  Written written = {.states = {written_line("u", 4, BOUNDARY_EDGE), SCALAR("s")},
                     .parameters = {{"level", .value = 1}, {"k", .value = 0.2}},
                     .equations = {{"u", "k*(u[i-1] + u[i+1] - 2*u) + if(u > level, 3, 1)"},
                                   {"s", "1e5*(mean(u) - s)"}}};
  check_derivatives(written, VALUES(0.1, 0.5, 0.8, 1.3, 0.675), 2, 1e-5);
}

/* On a node, between nodes, and on a node that rounding has moved. */
TEST(a_switching_time_has_its_derivative_once) {
  const double times[] = {0.5, 0.537, 0.3, 0.7};
  const char *const forms[] = {"if(t > at, 3, 1)", "if(t <= at, 1, 3)", "(t < at) + 3*(t >= at)",
                               "1 + 2*floor(t - at + 1)"};
  for (size_t k = 0; k < COUNT_OF(times) * COUNT_OF(forms); k++) {
    double at = times[k % COUNT_OF(times)];
    Written written = {.states = {SCALAR("x")},
                       .parameters = {{"at", .value = at}},
                       .equations = {{"x", forms[k / COUNT_OF(times)]}}};
    Ending end = run(written, VALUES(0), 1, 10);
    assert_near(end.x[0], 3 - 2 * at, 1e-11);
    assert_near(end.by_parameter[0][0], -2, 1e-11);
  }
}

TEST(switches_that_coincide_have_each_their_own_derivative) {
  Written written = {.states = {SCALAR("x")},
                     .parameters = {{"a", .value = 1.5}, {"b", .value = 1.5}},
                     .inputs = {{"u", 3, VALUES(-9, 1, 2), VALUES(0, 4, 1), .tolerance = 1e-6}},
                     .equations = {{"x", "u(t - a) + 10*u(t - b)"}}};
  Ending end = run(written, VALUES(0), 3, 2);
  assert_near(end.x[0], 22, 1e-9);
  assert_near(end.by_parameter[0][0], -4, 1e-9);
  assert_near(end.by_parameter[0][1], -40, 1e-9);
}

TEST(no_pulse_is_stepped_over) {
  const struct {
    const char *slope;
    double area;
  } cases[] = {{"(t > 37)*(t < 37.001)", 0.001}, {"abs(t - 37) < 0.001", 0.002},
               {"(t - 37)^2 < 1e-6", 0.002},     {"max(0, 1 - 100*abs(t - 37))", 0.01},
               {"mod(t, 8) < 0.01", 0.13},       {"sin(2*pi*t) > cos(0.01*pi)", 1}};
  for (size_t c = 0; c < COUNT_OF(cases); c++) {
    Written written = {.states = {SCALAR("x")}, .equations = {{"x", cases[c].slope}}};
    assert_relative(run(written, VALUES(0), 100, 1).x[0], cases[c].area, 1e-6);
  }
}

TEST(a_tank_drains_through_a_root_and_stays_empty) {
  const char *const forms[] = {"if(h > 0, -k*sqrt(h), 0)", "-k*sqrt(max(h, 0))"};
  for (size_t k = 0; k < COUNT_OF(forms); k++) {
    Written written = {
        .states = {SCALAR("h")}, .parameters = {{"k", .value = 1}}, .equations = {{"h", forms[k]}}};
    Ending end = run(written, VALUES(1), 5, 1);
    assert_near(end.x[0], 0, 1e-9);
    assert_near(end.by_parameter[0][0], 0, 1e-6);
  }
}

static Written ball(double restitution) {
  static const Formula rebound = {"v", "-e*v"};
  return (Written){.states = {SCALAR("h"), SCALAR("v")},
                   .parameters = {{"e", .value = restitution}, {"floor", .value = 0}},
                   .equations = {{"h", "v"}, {"v", "-2"}},
                   .events = {{"h < floor", .set = &rebound, .set_count = 1}}};
}

/* From a height of 1 it lands at the times 1, 1 + 2e, 1 + 2e + 2e², ... */
TEST(a_ball_bounces) {
  for (size_t calls = 1; calls < 12; calls++) {
    Ending end = run(ball(0.5), VALUES(1, 0), 2.25, calls);
    assert_near(end.x[0], 0.0625, 1e-9);
    assert_near(end.x[1], 0, 1e-9);
    assert_near(end.by_parameter[1][0], 8 * 0.5 + 4 - 4 * 0.5, 1e-8);
    assert_fails(run(ball(0.5), VALUES(1, 0), 3.3, calls), "fires without end");
    assert_fails(run(ball(0.9), VALUES(1, 0), 20, calls), "/model/events/0 fires without end");
  }
  check_derivatives(ball(0.7), VALUES(1, 0.3), 4, 1e-5);
}

TEST(events_set_each_other_off_and_read_the_time) {
  Written written = {.states = {SCALAR("T"), SCALAR("on"), SCALAR("last")},
                     .parameters = {{"high", .value = 21}, {"power", .value = 30}},
                     .inputs = {{"low", 2, VALUES(0, 9), VALUES(19, 20), .linear = true}},
                     .equations = {{"T", "power*on - T"}, {"on", "0"}, {"last", "0"}},
                     .events = {{"T > high", SET({"on", "0"})},
                                {"T < low", SET({"on", "1"})},
                                {"on > 0.5", SET({"last", "last + t*low"})}}};
  check_derivatives(written, VALUES(20, 1, 0), 1, 1e-5);
}

TEST(an_event_on_a_node_fires_once) {
  const char *const conditions[] = {"t > 0.3", "t >= 0.3", "u > 2", "(t > 0.1)*(t > 0.3)"};
  for (size_t k = 0; k < COUNT_OF(conditions); k++) {
    Written written = {.states = {SCALAR("n")},
                       .inputs = {{"u", 2, VALUES(0, 0.3), VALUES(0, 4), .tolerance = 1e-6}},
                       .equations = {{"n", "0"}},
                       .events = {{conditions[k], SET({"n", "n + 1"})}}};
    assert_near(run(written, VALUES(0), 1, 10).x[0], 1, 0);
    assert_near(run(written, VALUES(0), 0.3, 3).x[0], 1, 0);
  }
}

TEST(a_timed_event_sets_off_a_condition) {
  Context context = {0};
  Written written = {
      .states = {SCALAR("a"), SCALAR("b")},
      .parameters = {{"dose", .value = 5}},
      .equations = {{"a", "-a"}, {"b", "0"}},
      .events = {{NULL, VALUES(2), 1, SET({"a", "a + dose"})}, {"a > 4", SET({"b", "a^2"})}}};
  const Model *model = adaptive(&context, written);
  assert_memory_equal(written_value(&context, model, model->events->set, VALUES(1, 0)),
                      VALUES(6, 36), 2 * sizeof(double));
  written_check(&context, model, model->events->set, VALUES(1, 0), 3, 1e-7);
  context_close(&context);
}

TEST(a_failure_names_the_time_and_the_state) {
  Written written = {.states = {SCALAR("y"), SCALAR("x")}, .equations = {{"y", "1"}, {"x", "x^2"}}};
  assert_fails(run(written, VALUES(0, 1), 2, 1), ", where x is");
  written.equations[1].text = "log(x - 2)";
  assert_fails(run(written, VALUES(0, 1), 2, 1), "at time 0, where x is 1, its equation");
  written.equations[1].text = "if(x > 0, -1, 1)";
  assert_fails(run(written, VALUES(0, 1), 2, 1), "\"x\" changes side without end");
  written.equations[1].text = "cos(1e7*t)";
  assert_fails(run(written, VALUES(0, 1), 2, 1), "250000 steps");
}

TEST(a_cancel_is_heard) {
  atomic_bool cancel = false;
  Context context = {.cancel = &cancel};
  const Model *model =
      adaptive(&context, (Written){.states = {SCALAR("x")}, .equations = {{"x", "cos(3e3*t)"}}});
  assert_true(isfinite(*written_value(&context, model, model->step, VALUES(1))));
  Call call = written_call(&context, model, model->step, 1, model->dt);
  double y;
  cancel = true;
  model->step->kind->value(model->step, &call, 1, VALUES(1), &y);
  assert_true(isnan(y));
  context_close(&context);
}

TEST(a_condition_must_be_a_comparison) {
  const char *const conditions[] = {"h", "h == 0", "e < 1", "h*(v < 0)"};
  for (size_t k = 0; k < COUNT_OF(conditions); k++) {
    Written written = ball(0.5);
    written.type = "ode";
    written.tolerance = 1e-8;
    written.events[0].when = conditions[k];
    written_refused(&written, "/events/0/when", "compares");
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(the_error_follows_the_tolerance_in_any_units),
      cmocka_unit_test(stiffness_is_seen_where_powers_of_the_rate_would_overflow),
      cmocka_unit_test(robertsons_kinetics_over_eleven_decades),
      cmocka_unit_test(stiffness_comes_and_goes_in_van_der_pols_equation),
      cmocka_unit_test(a_chain_that_starts_empty_is_poisson),
      cmocka_unit_test(growth_from_nothing_keeps_its_relative_error),
      cmocka_unit_test(a_component_comes_back_from_a_deep_trough),
      cmocka_unit_test(tangents_are_right_where_the_state_is_at_rest),
      cmocka_unit_test(a_slope_that_is_only_rounding_does_not_stall_the_steps),
      cmocka_unit_test(fields_are_stiff_or_not_and_have_switches),
      cmocka_unit_test(a_switching_time_has_its_derivative_once),
      cmocka_unit_test(switches_that_coincide_have_each_their_own_derivative),
      cmocka_unit_test(no_pulse_is_stepped_over),
      cmocka_unit_test(a_tank_drains_through_a_root_and_stays_empty),
      cmocka_unit_test(a_ball_bounces),
      cmocka_unit_test(events_set_each_other_off_and_read_the_time),
      cmocka_unit_test(an_event_on_a_node_fires_once),
      cmocka_unit_test(a_timed_event_sets_off_a_condition),
      cmocka_unit_test(a_failure_names_the_time_and_the_state),
      cmocka_unit_test(a_cancel_is_heard),
      cmocka_unit_test(a_condition_must_be_a_comparison)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
