/* The built-in models against closed forms, and their tuned kernels against plain ones. */
#include "base/vector.h"
#include "models/diffusion.h"
#include "models/integrator.h"
#include "models/inverse_adjoint.h"
#include "support/check.h"
#include "support/functions.h"

static const Model *create(Context *context, const char *type, const ModelSpec *spec) {
  const Model *model = model_type_named(type)->create(context, spec);
  assert_ok(context);
  return model;
}

static size_t no_work(const Function *f, size_t count) {
  (void)f, (void)count;
  return 0;
}

/* Turns slopes into the Euler step that integrator_rk4() takes. */
static void step_along(const Function *f, const Call *call, double *y) {
  vector_combine(f->outputs, 1, call->base, call->length, y, y);
}

static void lorenz63_slope(const Function *f, const Call *call, size_t count, const double *x,
                           double *y) {
  (void)count;
  y[0] = 10 * (x[1] - x[0]);
  y[1] = x[0] * (28 - x[2]) - x[1];
  y[2] = x[0] * x[1] - 8.0 / 3 * x[2];
  step_along(f, call, y);
}

static void lorenz96_slope(const Function *f, const Call *call, size_t count, const double *x,
                           double *y) {
  (void)count;
  for (size_t i = 0, n = f->inputs; i < n; i++)
    y[i] = (x[(i + 1) % n] - x[(i + n - 2) % n]) * x[(i + n - 1) % n] - x[i] + 8;
  step_along(f, call, y);
}

static void check_against_plain_rk4(const char *type, size_t size, const FunctionKind *plain) {
  Context context = {0};
  Random random = random_seeded(size, RANDOM_TRUTH);
  ModelSpec spec = model_spec(type, 0.1);
  set_option(&spec, type, "substeps", 3);
  if (size > 3)
    set_option(&spec, type, "size", (double)size);
  const Model *model = create(&context, type, &spec);
  Function tendency = {.kind = plain, .inputs = size, .outputs = size};
  FunctionProbe tuned = probe_model(&context, model, random_vector(&context, &random, size));
  FunctionProbe reference = tuned;
  for (size_t substeps = 3; substeps <= 6; substeps += 3, tuned.f = model->refined) {
    reference.f = integrator_rk4(&context, &tendency, substeps);
    assert_near(
        relative_error(size, probe_value(&context, &tuned), probe_value(&context, &reference)), 0,
        1e-14);
  }
  context_close(&context);
}

TEST(lorenz_models_are_runge_kutta_on_their_equations) {
  static const size_t sizes[] = {4, 5, 7, 8, 9, 17, 40, 255, 256, 257, 261, 273, 1000};
  check_against_plain_rk4("lorenz63", 3, &(FunctionKind){.work = no_work, .value = lorenz63_slope});
  for (size_t k = 0; k < COUNT_OF(sizes); k++)
    check_against_plain_rk4("lorenz96", sizes[k],
                            &(FunctionKind){.work = no_work, .value = lorenz96_slope});
}

TEST(lorenz96_derivatives_hold_at_every_edge_of_a_tile) {
  for (size_t size = 4; size < 530; size += size < 20 || (size % 256 + 2) % 256 < 19 ? 1 : 13) {
    Context context = {0};
    Random random = random_seeded(size, RANDOM_TRUTH);
    ModelSpec spec = model_spec("lorenz96", 0.2);
    set_option(&spec, "lorenz96", "size", (double)size);
    FunctionProbe probe = probe_model(&context, create(&context, "lorenz96", &spec),
                                      random_vector(&context, &random, size));
    check_tangent(&probe, 1e-8);
    check_adjoint(&probe, 1e-13);
    check_batches(&probe, 1e-13);
    context_close(&context);
  }
}

static void growth_and_cubic(const Function *f, const Call *call, size_t count, const double *x,
                             double *y) {
  (void)count;
  y[0] = x[0];
  y[1] = pow(call->time, 3);
  y[2] = call->start;
  step_along(f, call, y);
}

TEST(runge_kutta_is_a_quartic_and_simpsons_rule) {
  Context context = {0};
  FunctionKind kind = {.work = no_work, .value = growth_and_cubic};
  Function tendency = {.kind = &kind, .inputs = 3, .outputs = 3};
  FunctionProbe probe = {.f = integrator_rk4(&context, &tendency, 2),
                         .call = {.start = 2, .time = 2, .length = 1},
                         .x = (double[]){1, 0, 0}};
  const double *y = probe_value(&context, &probe);
  assert_near(y[0], pow(1 + 1.0 / 2 + 1.0 / 8 + 1.0 / 48 + 1.0 / 384, 2), 1e-15);
  assert_near(y[1], (81.0 - 16) / 4, 1e-14);
  assert_near(y[2], 2, 1e-15);
  context_close(&context);
}

TEST(an_adjoints_workspace_hardly_grows_with_the_substeps) {
  Context context = {0};
  FunctionKind kind = {.work = no_work};
  Function tendency = {.kind = &kind, .inputs = 100000, .outputs = 100000};
  Integrator *const integrators[] = {integrator_rk4, integrator_repeat};
  for (size_t k = 0; k < COUNT_OF(integrators); k++) {
    const Function *step = integrators[k](&context, &tendency, 1000000);
    assert_true(step->kind->work(step, 1) < 40 * tendency.inputs);
  }
  context_close(&context);
}

static void only_called_early(const Function *f, const Call *call, size_t count, const double *x,
                              double *y) {
  (void)count;
  assert_true(call->start + 0.01 > call->time);
  vector_copy(f->inputs, x, y);
}

TEST(a_long_step_stops_when_cancelled) {
  atomic_bool cancel = true;
  Context context = {.cancel = &cancel};
  FunctionKind kind = {.work = no_work, .value = only_called_early};
  Function tendency = {.kind = &kind, .inputs = 1, .outputs = 1};
  FunctionProbe probe = {.f = integrator_rk4(&context, &tendency, 1000000),
                         .call = {.length = 1, .context = &context},
                         .x = (double[]){0}};
  probe_value(&context, &probe);
  probe_adjoint(&context, &probe, probe.x);
  context_close(&context);
}

TEST(diffusion_solves_its_equations_for_any_viscosity) {
  static const size_t sizes[] = {2, 3, 8, 31, 32, 33, 64, 65, 499};
  static const double ratios[] = {0, 1e-20, 1e-9, 0.01, 0.05, 0.2, 1, 5, 11, 14, 1e3, 1e9, -0.1};
  Context context = {0};
  Random random = random_seeded(1, RANDOM_TRUTH);
  for (size_t a = 0; a < COUNT_OF(sizes); a++)
    for (size_t b = 0; b < COUNT_OF(ratios); b++) {
      size_t n = sizes[a];
      double r = ratios[b], *right = random_vector(&context, &random, n);
      double *work = dirty_work(&context, diffusion_work(n)), *y = dirty_work(&context, n + 2) + 1;
      y[-1] = y[n] = 0;
      vector_copy(n, right, work + DIFFUSION_MARGIN);
      diffusion_solve(n, r, work, NULL, y);
      for (const double *at = y; at < y + n; at++)
        assert_near((1 + 2 * r) * at[0] - r * (at[-1] + at[1]), right[at - y],
                    2e-15 * (1 + 4 * fabs(r)) * vector_norm(n, y));
    }
  context_close(&context);
}

static FunctionProbe burgers_at_sine(Context *context, double viscosity, double drift,
                                     double nonlinearity) {
  Parameter given[] = {{.name = "viscosity", .value = viscosity},
                       {.name = "drift", .value = drift},
                       {.name = "nonlinearity", .value = nonlinearity}};
  ModelSpec spec = model_spec("burgers", 1e-3);
  spec.parameters = given;
  spec.parameter_count = COUNT_OF(given);
  set_option(&spec, "burgers", "size", 199);
  double *u = dirty_work(context, 199);
  for (size_t i = 0; i < 199; i++)
    u[i] = sin(M_PI * (double)(i + 1) / 200);
  return probe_model(context, create(context, "burgers", &spec), u);
}

TEST(burgers_damps_and_carries_a_sine) {
  Context context = {0};
  FunctionProbe heat = burgers_at_sine(&context, 0.02, 0, 0),
                flow = burgers_at_sine(&context, 0, 0.5, 2);
  assert_true(heat.f->affine && !flow.f->affine);
  const double *damped = probe_value(&context, &heat), *carried = probe_value(&context, &flow);
  double rate = 0.02 * pow(400 * sin(M_PI / 400), 2);
  for (size_t i = 0; i < 199; i++) {
    double u = heat.x[i], gradient = M_PI * cos(M_PI * (double)(i + 1) / 200);
    assert_near(damped[i], u / (1 + 1e-3 * rate), 1e-15);
    assert_near((carried[i] - u) / 1e-3, (0.5 - 2 * u) * gradient, 1e-3);
  }
  context_close(&context);
}

TEST(a_sparse_adjoint_never_turns_subnormal) {
  for (int k = 0; k < 2; k++) {
    Context context = {0};
    FunctionProbe probe = burgers_at_sine(&context, k ? 100 : 1e-5, 0, 1);
    double *bar = context_doubles(&context, 199, 1);
    bar[0] = 1e-200;
    for (int step = 0; step < 60; step++) {
      bar = probe_adjoint(&context, &probe, bar);
      for (size_t i = 0; i < 199; i++)
        assert_int_not_equal(fpclassify(bar[i]), FP_SUBNORMAL);
    }
    context_close(&context);
  }
}

static OptionValue array(const double *numbers, size_t dimensions, size_t a, size_t b, size_t c) {
  return (OptionValue){.given = true,
                       .form = OPTION_ARRAY,
                       .array = numbers,
                       .dimensions = dimensions,
                       .shape = {a, b, c}};
}

static const double MATRICES[] = {1, 2, 3, 4, 2, 1, 4, 2}, OFFSETS[] = {10, 20, 30, 40, 50, 60};

TEST(linear_entries_follow_the_step_and_the_last_repeats) {
  static const double wanted[][2] = {{15, 31}, {34, 48}, {54, 68}, {54, 68}};
  Context context = {0};
  ModelSpec spec = model_spec("linear", 1);
  spec.window.steps = 2;
  spec.options[0] = array(MATRICES, 3, 2, 2, 2);
  spec.options[1] = array(OFFSETS, 2, 3, 2, 0);
  const Model *model = create(&context, "linear", &spec);
  assert_int_equal(model->steps_given, 2);
  FunctionProbe probe = probe_model(&context, model, (double[]){1, 2});
  for (size_t step = 0; step < COUNT_OF(wanted); step++) {
    probe.call.step = step;
    assert_near(relative_error(2, probe_value(&context, &probe), wanted[step]), 0, 0);
  }
  /* The second matrix is singular. */
  double y_bar[2];
  probe.call.work = dirty_work(&context, function_inverse_adjoint_work(probe.f));
  function_inverse_adjoint(probe.f, &probe.call, probe.x, probe.x, y_bar);
  assert_true(isnan(y_bar[0]) && isnan(y_bar[1]));
  context_close(&context);
}

static void assert_refused(const char *type, const ModelSpec *spec, const char *place) {
  Context context = {0};
  assert_null(model_type_named(type)->create(&context, spec));
  assert_int_equal(context.status, STATUS_INVALID);
  assert_string_equal(context.place, place);
  context_close(&context);
}

TEST(faults_name_their_place) {
  ModelSpec spec = model_spec("linear", 1);
  spec.window.steps = 3;
  spec.options[0] = array(MATRICES, 2, 2, 4, 0);
  assert_refused("linear", &spec, "/matrix");
  spec.options[0] = array(MATRICES, 3, 2, 2, 2);
  assert_refused("linear", &spec, "/matrix");
  spec.options[0] = array(MATRICES, 2, 2, 2, 0);
  spec.options[1] = array(OFFSETS, 1, 3, 0, 0);
  assert_refused("linear", &spec, "/offset");
  spec.options[1].given = false;
  Variable level = variable_scalar("level");
  spec.variables = &level;
  spec.variable_count = 1;
  assert_refused("linear", &spec, "/states");

  spec = model_spec("burgers", 1);
  set_option(&spec, "burgers", "size", 9);
  spec.parameters = &(Parameter){.name = "viscosity", .value = -1};
  spec.parameter_count = 1;
  assert_refused("burgers", &spec, "/parameters/viscosity");
  spec = model_spec("qg", 1);
  spec.parameters = &(Parameter){.name = "depth2", .value = 0};
  spec.parameter_count = 1;
  assert_refused("qg", &spec, "/parameters/depth2");
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(lorenz_models_are_runge_kutta_on_their_equations),
      cmocka_unit_test(lorenz96_derivatives_hold_at_every_edge_of_a_tile),
      cmocka_unit_test(runge_kutta_is_a_quartic_and_simpsons_rule),
      cmocka_unit_test(an_adjoints_workspace_hardly_grows_with_the_substeps),
      cmocka_unit_test(a_long_step_stops_when_cancelled),
      cmocka_unit_test(diffusion_solves_its_equations_for_any_viscosity),
      cmocka_unit_test(burgers_damps_and_carries_a_sine),
      cmocka_unit_test(a_sparse_adjoint_never_turns_subnormal),
      cmocka_unit_test(linear_entries_follow_the_step_and_the_last_repeats),
      cmocka_unit_test(faults_name_their_place),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
