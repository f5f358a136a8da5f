/* Every type in model_types must have samples here, and each sample must pass every check. */
#include <limits.h>
#include <stdlib.h>

#include "base/vector.h"
#include "support/check.h"
#include "support/functions.h"

typedef struct {
  const char *type;
  double dt;
  struct {
    const char *name;
    double number;
  } options[3];
  void (*complete)(Context *context, ModelSpec *spec);
  double spread; /* of the random state; 0 means 1 */
} Sample;

static void random_matrix(Context *context, ModelSpec *spec, size_t n) {
  Random random = random_seeded(n, RANDOM_METHOD);
  spec->options[0] = (OptionValue){.given = true,
                                   .form = OPTION_ARRAY,
                                   .array = random_vector(context, &random, n * n),
                                   .dimensions = 2,
                                   .shape = {n, n}};
}

static void small_matrix(Context *context, ModelSpec *spec) {
  random_matrix(context, spec, 3);
}

static void large_matrix(Context *context, ModelSpec *spec) {
  random_matrix(context, spec, 70);
}

static void drifting(Context *context, ModelSpec *spec) {
  static Parameter given[] = {{.name = "drift", .value = 0.7},
                              {.name = "nonlinearity", .value = 1.3}};
  (void)context;
  spec->parameters = given;
  spec->parameter_count = COUNT_OF(given);
}

/* A ring and a scalar that drive each other, with a term that depends on the time. */
static void equations(Context *context, ModelSpec *spec) {
  static Parameter given[] = {{.name = "k", .value = 0.4}, {.name = "push", .value = 0.2}};
  static const Formula formulas[] = {{"u", "u + k*sin(u[i+1] - u[i-1])/4 + push*cos(t)*s"},
                                     {"s", "s + k*mean(u^2)"}};
  Variable *variables = NEW(context, Variable, 2);
  variables[0] =
      variable_line("u", (Axis){.points = 90, .spacing = 1, .boundary = BOUNDARY_PERIODIC});
  variables[1] = variable_scalar("s");
  variables[1].offset = variables[0].size;
  spec->variables = variables;
  spec->variable_count = 2;
  spec->parameters = given;
  spec->parameter_count = COUNT_OF(given);
  spec->equations = formulas;
  spec->equation_count = COUNT_OF(formulas);
}

/* The example, which the build puts in its own plugins folder. */
static void pendulum(Context *context, ModelSpec *spec) {
  char *folder = NEW(context, char, PATH_MAX + 32);
  assert_non_null(realpath("/proc/self/exe", folder));
  memcpy(strrchr(folder, '/'), "/../../plugins", sizeof "/../../plugins");
  spec->plugin_folder = folder;
  spec->plugin_name = "pendulum";
}

static const Sample samples[] = {
    {"none", 1, .complete = equations},
    {"linear", 1, .options = {{"offset", 2}}, .complete = small_matrix},
    {"linear", 1, .complete = large_matrix},
    {"lorenz63", 0.02, .spread = 8},
    {"lorenz63", 0.3, .options = {{"substeps", 25}}, .spread = 8},
    {"lorenz96", 0.05, .options = {{"size", 4}}, .spread = 3},
    {"lorenz96", 0.05, .options = {{"size", 13}, {"substeps", 3}}, .spread = 3},
    {"lorenz96", 0.05, .spread = 3},
    {"lorenz96", 0.05, .options = {{"size", 203}, {"substeps", 2}}, .spread = 3},
    {"lorenz96", 0.05, .options = {{"size", 1301}}, .spread = 3},
    {"lorenz96", 0.05, .options = {{"size", 700}, {"substeps", 11}}, .spread = 3},
    {"burgers", 0.01, .options = {{"size", 2}}, .complete = drifting},
    {"burgers", 0.001, .options = {{"size", 30}}, .complete = drifting},
    {"burgers", 4e-6, .options = {{"size", 499}}},
    {"qg", 0.036, .options = {{"nx", 7}, {"ny", 4}}, .spread = 0.1},
    {"qg", 0.02, .options = {{"nx", 12}, {"ny", 9}, {"substeps", 3}}, .spread = 0.2},
    {"ode", 0.1, .complete = equations},
    {"ode", 0.3, .options = {{"substeps", 101}}, .complete = equations},
    {"map", 1, .complete = equations},
    {"plugin", 0.1, .complete = pendulum},
};

static void check_sample(const ModelType *type, const Sample *sample) {
  Context context = {0};
  ModelSpec spec = model_spec(type->name, sample->dt);
  for (size_t i = 0; i < COUNT_OF(sample->options) && sample->options[i].name; i++)
    set_option(&spec, type->name, sample->options[i].name, sample->options[i].number);
  if (sample->complete)
    sample->complete(&context, &spec);
  const Model *model = type->create(&context, &spec);
  assert_ok(&context);
  assert_int_equal(model->step->inputs, model->size);
  assert_int_equal(model->step->outputs, model->size);

  Random random = random_seeded(7, RANDOM_TRUTH);
  double *x = random_vector(&context, &random, model->size);
  vector_scale(model->size, sample->spread > 0 ? sample->spread : 1, x);
  FunctionProbe probe = probe_model(&context, model, x);
  const Function *steps[] = {model->step, model->refined};
  for (size_t i = 0; i < COUNT_OF(steps) && steps[i]; i++) {
    probe.f = steps[i];
    check_tangent(&probe, model->differenced ? 1e-5 : 1e-7);
    check_adjoint(&probe, model->differenced ? 1e-5 : 1e-12);
    check_batches(&probe, model->differenced ? 1e-5 : 1e-12);
    check_inverse_adjoint(&probe, model->differenced ? 1e-4 : 1e-9);
  }
  context_close(&context);
}

TEST(every_type_conforms) {
  for (const ModelType *const *type = model_types; *type; type++) {
    size_t checked = 0;
    for (size_t i = 0; i < COUNT_OF(samples); i++)
      if (strcmp(samples[i].type, (*type)->name) == 0) {
        print_message("%s, sample %zu\n", (*type)->name, ++checked);
        check_sample(*type, &samples[i]);
      }
    if (!checked)
      fail_msg("the model type %s has no sample", (*type)->name);
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(every_type_conforms)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
