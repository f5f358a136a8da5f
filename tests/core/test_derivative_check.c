/* The check that users run must pass right derivatives in hard places, and catch wrong ones. */
#include "base/vector.h"
#include "diagnose/derivatives.h"
#include "support/check.h"
#include "support/functions.h"

/* The state is checked with one stream that observes `of`. */
static DerivativeErrors errors_of(Context *context, const Model *model, const double *mean,
                                  const double *std, const char *of) {
  Stream stream = {.rows = 1, .times = (double[]){0}, .std.table = {(double[]){1}}};
  operator_build(context, model, &(OperatorSpec){.expressions = &of, .expression_count = 1},
                 &stream.observed);
  assert_ok(context);
  stream.values = context_doubles(context, stream.observed.function->outputs, 1);
  Problem problem = {
      .model = model,
      .window = {.dt = model->dt, .steps = 1},
      .background = {.mean = mean, .covariance = covariance_diagonal(context, model->size, std)},
      .streams = &stream,
      .stream_count = 1,
      .output_every = 1};
  problem_prepare(context, &problem);
  assert_ok(context);
  DerivativeErrors errors[2];
  derivatives_check(context, view_new(context, &problem), errors);
  assert_ok(context);
  assert_true(errors[1].passed && errors[1].tangent < 1e-5);
  return errors[0];
}

static Model *map_of(Context *context, const char *a, const char *b) {
  static Parameter k = {.name = "k",
                        .value = 0.5,
                        .prior = PRIOR_LOG_NORMAL,
                        .std = 1,
                        .min = -INFINITY,
                        .max = INFINITY};
  Variable variables[] = {variable_scalar("a"), variable_scalar("b")};
  variables[1].offset = 1;
  ModelSpec spec = model_spec("map", 1);
  spec.variables = variables;
  spec.equations = (Formula[]){{"a", a}, {"b", b}};
  spec.variable_count = spec.equation_count = 2;
  spec.parameters = &k;
  spec.parameter_count = 1;
  Model *model = model_type_named("map")->create(context, &spec);
  assert_ok(context);
  return model;
}

TEST(no_false_alarm_on_scales_kinks_or_edges) {
  static const struct {
    const char *a, *b;
    double mean[2], std[2];
  } cases[] = {
      {"0.9*a + 2e-16*b", "k*b - 1e14*a*sin(1e8*a)", {1e-8, 1e8}, {1e-9, 1e7}},
      {"abs(a) + max(a, b)", "if(a > 0, k*b, -b)", {0, 0}, {1, 1}},
      {"sqrt(a) + k", "log(b)", {0, 1e-6}, {0, 1e6}},
      {"1e9 + 1e-9*a", "(a + b) - a - b", {1, 1}, {1, 1}},
      {"exp(a)", "k", {0, 1e12}, {1e7, 1e-12}},
      {"0", "b", {0, 0}, {0, 0}},
  };
  for (size_t k = 0; k < COUNT_OF(cases); k++) {
    Context context = {0};
    const Model *model = map_of(&context, cases[k].a, cases[k].b);
    DerivativeErrors errors = errors_of(&context, model, cases[k].mean, cases[k].std, "abs(a)*b");
    if (!(errors.passed && errors.tangent < 1e-5 && errors.adjoint < 1e-9))
      fail_msg("case %zu: %g, %g", k, errors.tangent, errors.adjoint);
    context_close(&context);
  }
}

TEST(no_false_alarm_on_a_chaotic_step) {
  for (int length = 1; length <= 60; length += 3) {
    Context context = {0};
    ModelSpec spec = model_spec("lorenz63", length);
    set_option(&spec, "lorenz63", "substeps", 100 * length);
    const Model *model = model_type_named("lorenz63")->create(&context, &spec);
    DerivativeErrors errors =
        errors_of(&context, model, (double[]){1, 2, 20}, (double[]){1, 1, 1}, "x");
    if (!errors.passed || (length < 10 && isnan(errors.tangent)))
      fail_msg("length %d: %g, %g", length, errors.tangent, errors.adjoint);
    context_close(&context);
  }
}

/* The values of one function with the derivatives of others. */
typedef struct {
  Function function;
  const Function *value, *tangent, *adjoint;
} Mixed;

static size_t work(const Function *f, size_t count) {
  const Mixed *m = (const Mixed *)f;
  return m->value->kind->work(m->value, count) + m->tangent->kind->work(m->tangent, count) +
         m->adjoint->kind->work(m->adjoint, count);
}

static void value(const Function *f, const Call *call, size_t count, const double *x, double *y) {
  f = ((const Mixed *)f)->value;
  f->kind->value(f, call, count, x, y);
}

static void tangent(const Function *f, const Call *call, const double *x, size_t count,
                    const double *dx, const double *dp, double *dy) {
  f = ((const Mixed *)f)->tangent;
  f->kind->tangent(f, call, x, count, dx, dp, dy);
}

static void adjoint(const Function *f, const Call *call, const double *x, const double *y_bar,
                    double *x_bar, double *p_bar) {
  f = ((const Mixed *)f)->adjoint;
  f->kind->adjoint(f, call, x, y_bar, x_bar, p_bar);
}

static DerivativeErrors errors_with(const char *in_tangent, const char *in_adjoint,
                                    bool differenced) {
  static const FunctionKind kind = {
      .work = work, .value = value, .tangent = tangent, .adjoint = adjoint};
  Context context = {0};
  Model *model = map_of(&context, "1e9*sin(b*1e9) + a", "b + 1e-9*k*(1e9*b)^2 + 1e-9*k");
  Mixed mixed = {*model->step, model->step,
                 map_of(&context, "1e9*sin(b*1e9) + a", in_tangent)->step,
                 map_of(&context, "1e9*sin(b*1e9) + a", in_adjoint)->step};
  mixed.function.kind = &kind;
  model->step = &mixed.function;
  model->refined = NULL;
  model->differenced = differenced;
  DerivativeErrors errors =
      errors_of(&context, model, (double[]){1e9, 0}, (double[]){1e9, 1e-9}, "a");
  context_close(&context);
  return errors;
}

TEST(a_fault_in_the_smallest_component_is_caught) {
  const char *right = "b + 1e-9*k*(1e9*b)^2 + 1e-9*k";
  const char *wrong[] = {"b + 1e-9*k", "b + 1e-9*k*(1e9*b)^2",
                         "1.001*b + 1e-9*k*(1e9*b)^2 + 1e-9*k"};
  assert_true(errors_with(right, right, false).passed);
  for (size_t k = 0; k < COUNT_OF(wrong); k++) {
    DerivativeErrors both = errors_with(wrong[k], wrong[k], false);
    assert_true(!both.passed && both.tangent > 1e-5 && both.adjoint < 1e-12);
    DerivativeErrors one = errors_with(right, wrong[k], false);
    assert_true(!one.passed && one.tangent < 1e-7 && one.adjoint > 1e-6);
  }
  assert_true(errors_with(wrong[2], right, true).passed);
  assert_false(errors_with(wrong[1], right, true).passed);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(no_false_alarm_on_scales_kinks_or_edges),
      cmocka_unit_test(no_false_alarm_on_a_chaotic_step),
      cmocka_unit_test(a_fault_in_the_smallest_component_is_caught),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
