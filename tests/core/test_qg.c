/* The quasi-geostrophic model against the theory of Rossby waves, and its winds as observations. */
#include "base/vector.h"
#include "observe/operator.h"
#include "support/check.h"
#include "support/functions.h"

enum { NX = 48, NY = 23, LAYER = NX * NY };

static const double SPACING = 0.25;
static const double K = 2 * M_PI / 12, L = M_PI / 6; /* the longest wave, along and across */
static const double F1 = 1e4 / 6000, F2 = 1e4 / 4000, BETA = 1.5;

static const Model *channel(Context *context, double wind, double dt, size_t substeps) {
  Parameter given[] = {{.name = "wind1", .value = wind},
                       {.name = "wind2", .value = wind},
                       {.name = "orography", .value = 0}};
  ModelSpec spec = model_spec("qg", dt);
  spec.parameters = given;
  spec.parameter_count = COUNT_OF(given);
  set_option(&spec, "qg", "nx", NX);
  set_option(&spec, "qg", "ny", NY);
  set_option(&spec, "qg", "spacing", SPACING);
  set_option(&spec, "qg", "substeps", (double)substeps);
  const Model *model = model_type_named("qg")->create(context, &spec);
  assert_ok(context);
  return model;
}

static double *wave(Context *context, const Model *model, double upper, double lower,
                    double shift) {
  double *psi = dirty_work(context, model->size);
  for (size_t k = 0; k < LAYER; k++) {
    Site site = variable_site(&model->variables[0], k);
    double shape = sin(L * site.at[0]) * sin(K * (site.at[1] - shift));
    psi[k] = upper * shape;
    psi[LAYER + k] = lower * shape;
  }
  return psi;
}

static void check_wave_speed(double wind, double upper, double lower, double speed) {
  Context context = {0};
  double time = 0.5;
  const Model *model = channel(&context, wind, time, 100);
  FunctionProbe probe = probe_model(&context, model, wave(&context, model, upper, lower, 0));
  double *wanted = wave(&context, model, upper, lower, speed * time);
  assert_true(relative_error(model->size, probe.x, wanted) > 0.05);
  assert_near(relative_error(model->size, probe_value(&context, &probe), wanted), 0, 0.004);
  context_close(&context);
}

TEST(a_barotropic_wave_moves_at_rossbys_speed) {
  check_wave_speed(0, 0.1, 0.1, -BETA / (K * K + L * L));
  check_wave_speed(1.5, 0.1, 0.1, 1.5 - BETA / (K * K + L * L));
}

TEST(a_baroclinic_wave_is_slower) {
  check_wave_speed(0, 0.01 * F1, -0.01 * F2, -BETA / (K * K + L * L + F1 + F2));
  check_wave_speed(-1, 0.01 * F1, -0.01 * F2, -1 - BETA / (K * K + L * L + F1 + F2));
}

/* Phillips's problem: a wave's growth in the default shear, from the 2 × 2 eigenvalue problem. */
TEST(shear_makes_waves_grow_at_phillipss_rate) {
  Context context = {0};
  double k = 3 * K, square = k * k + L * L, u1 = 4, u2 = 1;
  double g1 = BETA + F1 * (u1 - u2), g2 = BETA - F2 * (u1 - u2);
  /* ((u1 − c)(square + F1) − g1) ((u2 − c)(square + F2) − g2) = F1 F2 (u1 − c)(u2 − c) */
  double a1 = square + F1, a2 = square + F2, b1 = u1 * a1 - g1, b2 = u2 * a2 - g2;
  double a = a1 * a2 - F1 * F2, b = F1 * F2 * (u1 + u2) - a1 * b2 - a2 * b1;
  double rate = k * sqrt(4 * a * (b1 * b2 - F1 * F2 * u1 * u2) - b * b) / (2 * a);

  const Model *model = channel(&context, u2, 1, 250);
  model->parameters[2].value = u1;
  double *psi = dirty_work(&context, model->size);
  for (size_t i = 0; i < model->size; i++) {
    Site site = variable_site(&model->variables[0], i % LAYER);
    psi[i] = 1e-9 * sin(L * site.at[0]) * sin(k * site.at[1]);
  }
  FunctionProbe probe = probe_model(&context, model, psi);
  double growth = 0;
  for (int step = 0; step < 4; step++) {
    const double *next = probe_value(&context, &probe);
    growth = vector_norm(model->size, next) / vector_norm(model->size, probe.x);
    probe.x = next;
  }
  assert_near(log(growth), rate, 0.04 * rate);
  context_close(&context);
}

TEST(winds_are_observed_anywhere_up_to_the_walls) {
  static const char *const names[] = {"psi1", "stream1", "u1", "v2", "speed1"};
  static const double positions[][2] = {{2.1, 3.3}, {0, 2}, {0.1, 11.9}, {5.9, 8}, {6, 0.4}};
  Context context = {0};
  const Model *model = channel(&context, 2, 1, 1);
  OperatorSpec spec = {.expressions = names,
                       .expression_count = COUNT_OF(names),
                       .positions = positions[0],
                       .position_count = COUNT_OF(positions),
                       .position_dimensions = 2};
  Operator observed;
  operator_build(&context, model, &spec, &observed);
  assert_ok(&context);
  FunctionProbe probe = probe_model(&context, model, wave(&context, model, 1, 0.5, 0));
  probe.f = observed.function;
  const double *got = probe_value(&context, &probe);
  for (size_t p = 0; p < COUNT_OF(positions); p++) {
    double y = positions[p][0], x = positions[p][1], psi = sin(L * y) * sin(K * x);
    double u = 2 - L * cos(L * y) * sin(K * x), v = K * sin(L * y) * cos(K * x);
    double wanted[] = {psi, psi - 2 * y, u, v / 2, hypot(u, v)};
    for (size_t k = 0; k < COUNT_OF(names); k++)
      assert_near(got[k * COUNT_OF(positions) + p], wanted[k], 0.01);
  }
  check_tangent(&probe, 1e-7);
  check_adjoint(&probe, 1e-12);
  context_close(&context);
}

TEST(a_wild_state_stays_inside_the_workspace) {
  static const double sizes[] = {1e6, 1e20, 1e306, INFINITY, NAN};
  Context context = {0};
  const Model *model = channel(&context, 1, 0.036, 1);
  for (size_t k = 0; k < COUNT_OF(sizes); k++) {
    FunctionProbe probe =
        probe_model(&context, model, wave(&context, model, sizes[k], -sizes[k], 0));
    bool finite = vector_finite(model->size, probe_value(&context, &probe));
    assert_true(isfinite(sizes[k]) || !finite);
    probe_adjoint(&context, &probe, probe.x);
  }
  context_close(&context);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(a_barotropic_wave_moves_at_rossbys_speed),
      cmocka_unit_test(a_baroclinic_wave_is_slower),
      cmocka_unit_test(shear_makes_waves_grow_at_phillipss_rate),
      cmocka_unit_test(winds_are_observed_anywhere_up_to_the_walls),
      cmocka_unit_test(a_wild_state_stays_inside_the_workspace),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
