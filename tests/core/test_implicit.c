/* The implicit integrator against closed forms, and its derivatives with each way of solving. */
#include "base/random.h"
#include "support/check.h"
#include "support/written.h"

static const Model *implicit_model(Context *context, Written written, size_t substeps) {
  written.type = "ode";
  written.implicit = true;
  written.substeps = substeps;
  const Model *model = written_model(context, &written);
  assert_ok(context);
  return model;
}

/* The method's stability function. */
static double growth(double z) {
  return (1 + 2 * z / 5 + z * z / 20) / (1 - 3 * z / 5 + 3 * z * z / 20 - z * z * z / 60);
}

TEST(the_order_is_five) {
  Context context = {0};
  Written written = {.states = {variable_scalar("x")}, .equations = {{"x", "4*cos(4*t)*x"}}};
  const Model *model = implicit_model(&context, written, 4);
  double exact = exp(sin(9) - sin(8)), x = 1;
  double coarse = *written_value(&context, model, model->step, &x) - exact;
  double fine = *written_value(&context, model, model->refined, &x) - exact;
  assert_near(log2(coarse / fine), 5, 0.3);
  context_close(&context);
}

/* A sine wave is an eigenvector, so a step multiplies it by growth(), however stiff. */
TEST(diffusion_damps_each_wave_by_the_stability_function) {
  const struct {
    size_t rows, columns;
    double diffusivity;
  } cases[] = {{1, 8, 1e9}, {1, 600, 1e5}, {40, 4, 1e4}, {30, 30, 200}};
  for (size_t c = 0; c < COUNT_OF(cases); c++) {
    Context context = {0};
    size_t columns = cases[c].columns;
    Written written = {
        .states = {written_plane("u", cases[c].rows, columns, BOUNDARY_EDGE, BOUNDARY_PERIODIC)},
        .parameters = {{"k", .value = cases[c].diffusivity}},
        .equations = {{"u", "k*(u[i-1,j] + u[i+1,j] + u[i,j-1] + u[i,j+1] - 4*u)"}}};
    const Model *model = implicit_model(&context, written, 1);
    double *x = context_doubles(&context, model->size, 1), angle = 2 * M_PI / (double)columns;
    for (size_t i = 0; i < model->size; i++)
      x[i] = sin(angle * (double)(i % columns));
    const double *y = written_value(&context, model, model->step, x);
    double factor = growth(model->dt * cases[c].diffusivity * (2 * cos(angle) - 2));
    for (size_t i = 0; i < model->size; i++)
      assert_near(y[i], factor * x[i], 1e-10 + 1e-16 * cases[c].diffusivity);
    context_close(&context);
  }
}

TEST(derivatives_are_those_of_the_discrete_step) {
  const Written cases[] = {
      {.states = {variable_scalar("x"), variable_scalar("y")},
       .parameters = {{"k", .value = 50}},
       .equations = {{"x", "y + sin(t)"}, {"y", "k*((1 - x^2)*y - x)"}}},
      {.states = {written_line("u", 60, BOUNDARY_PERIODIC), variable_scalar("s"),
                  written_line("v", 59, BOUNDARY_ZERO)},
       .parameters = {{"k", .value = 400}},
       .equations = {{"u", "k*(u[i-1] - 2*u + u[i+1]) - u^3 + s*v[i] + mean(v)"},
                     {"s", "u[3] - k*s + mean(u^2)"},
                     {"v", "k*(u[i+1]^2 - v)"}}},
      {.states = {written_plane("u", 14, 15, BOUNDARY_PERIODIC, BOUNDARY_ZERO)},
       .parameters = {{"k", .value = 30}},
       .equations = {{"u", "k*(u[i-1,j] + u[i+1,j] + u[i,j-1] + u[i,j+1] - 4*u) - u^3"}}}};
  for (size_t c = 0; c < COUNT_OF(cases); c++) {
    Context context = {0};
    const Model *model = implicit_model(&context, cases[c], c ? 2 : 5);
    Random random = random_seeded(c, RANDOM_TRUTH);
    double *x = context_doubles(&context, model->size, 1);
    random_normals(&random, model->size, x);
    written_check(&context, model, model->step, x, 2, 1e-6);
    context_close(&context);
  }
}

/* One substep spans a jump of the relaxation oscillator, so it must be divided. */
TEST(derivatives_follow_a_divided_substep) {
  Context context = {0};
  Written written = {.states = {variable_scalar("x"), variable_scalar("y")},
                     .parameters = {{"k", .value = 200}},
                     .equations = {{"x", "5*y"}, {"y", "5*k*((1 - x^2)*y - x)"}}};
  const Model *model = implicit_model(&context, written, 1);
  const double x[] = {2, -0.66};
  assert_near(*written_value(&context, model, model->step, x), -1.7, 0.2);
  written_check(&context, model, model->step, x, 2, 1e-5);
  context_close(&context);
}

TEST(a_solution_that_blows_up_is_not_finite) {
  Context context = {0};
  Written written = {.states = {variable_scalar("x")}, .equations = {{"x", "x^2"}}};
  const Model *model = implicit_model(&context, written, 1);
  assert_false(isfinite(*written_value(&context, model, model->step, (double[]){100})));
  context_close(&context);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(the_order_is_five),
      cmocka_unit_test(diffusion_damps_each_wave_by_the_stability_function),
      cmocka_unit_test(derivatives_are_those_of_the_discrete_step),
      cmocka_unit_test(derivatives_follow_a_divided_substep),
      cmocka_unit_test(a_solution_that_blows_up_is_not_finite)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
