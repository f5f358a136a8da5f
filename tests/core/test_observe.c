/* Observation operators: their values, sites, derivatives and faults. */
#include <string.h>

#include "observe/operator.h"
#include "support/check.h"
#include "support/written.h"

/* s, a ring r of 4, a line z of 3 at 0.25, 0.5, 0.75 between zeros, and a plane w of 2 × 3. */
static const double STATE[] = {7, 1, 2, 4, 8, 10, 20, 30, 1, 2, 3, 5, 7, 9};

static const Model *sample_model(Context *context) {
  Written written = {.states = {variable_scalar("s"), written_line("r", 4, BOUNDARY_PERIODIC),
                                variable_line("z", (Axis){3, 0.25, 0.25, BOUNDARY_ZERO}),
                                written_plane("w", 2, 3, BOUNDARY_NONE, BOUNDARY_EDGE)},
                     .parameters = {{"k", .value = 2}},
                     .define = {{"rise", "r[i+1] - r"}},
                     .equations = {{"s", "s"}, {"r", "r"}, {"z", "z"}, {"w", "w"}}};
  return written_model(context, &written);
}

#define LIST(type, ...) ((const type[]){__VA_ARGS__})
typedef const char *Text;
#define OF(...)                                                                                    \
  .expressions = LIST(Text, __VA_ARGS__), .expression_count = COUNT_OF(LIST(Text, __VA_ARGS__))
#define INDICES(...)                                                                               \
  .indices = LIST(size_t, __VA_ARGS__), .index_count = COUNT_OF(LIST(size_t, __VA_ARGS__))
#define POSITIONS(dimensions, ...)                                                                 \
  .positions = LIST(double, __VA_ARGS__), .position_dimensions = (dimensions),                     \
  .position_count = COUNT_OF(LIST(double, __VA_ARGS__)) / (dimensions)

static const double MATRIX[2][14] = {{1, 0, 2}, {[6] = -1}};

TEST(values_sites_and_derivatives) {
  const struct {
    OperatorSpec spec;
    size_t count;
    double values[14];
    bool affine;
    const char *last_field;
    double last_at;
  } cases[] = {
      {{0}, 14, {7, 1, 2, 4, 8, 10, 20, 30, 1, 2, 3, 5, 7, 9}, true, "w", 1},
      {{INDICES(0, 6, 6)}, 3, {7, 20, 20}, true, "z", 0.5},
      {{OF("z")}, 3, {10, 20, 30}, true, "z", 0.75},
      {{OF("r", "s", "z"), INDICES(2, 0)}, 5, {4, 1, 7, 30, 10}, true, "z", 0.25},
      {{OF("k*rise/2 + t + sum(z)"), INDICES(3, 1)}, 2, {55, 64}, true, "r", 1},
      {{OF("s*w", "w[i,j+1]^k"), INDICES(5, 3)}, 4, {63, 35, 81, 49}, false, "w", 1},
      {{OF("w[i+1,j]"), INDICES(2)}, 1, {9}, true, "w", 0},
      {{OF("sum(r^2)", "r[2]^2")}, 2, {85, 16}, false, "r", 2},
      {{OF("mean(r)")}, 1, {3.75}, true, NULL, 0},
      {{OF("r"), POSITIONS(1, 3.5, -0.25, 9, 1.25)}, 4, {4.5, 2.75, 2, 2.5}, true, "r", 1.25},
      {{OF("z"), POSITIONS(1, 0, 0.125, 1, 0.8)}, 4, {0, 5, 0, 24}, true, "z", 0.8},
      {{OF("s", "r^2", "k*r"), POSITIONS(1, 0.5)}, 3, {7, 2.5, 3}, false, "r", 0.5},
      {{OF("w"), POSITIONS(2, 1, 2, 0.5, 0.25)}, 2, {9, 3.375}, true, "w", 0.5},
      {{.matrix = MATRIX[0], .matrix_rows = 2}, 2, {11, -20}, true, "z", 0.5},
      {{.matrix = MATRIX[0], .matrix_rows = 2, INDICES(1, 0)}, 2, {-20, 11}, true, NULL, 0}};
  for (size_t i = 0; i < COUNT_OF(cases); i++) {
    Context context = {0};
    const Model *model = sample_model(&context);
    Operator built;
    operator_build(&context, model, &cases[i].spec, &built);
    assert_ok(&context);
    assert_int_equal(built.function->outputs, cases[i].count);
    assert_int_equal(built.function->affine, cases[i].affine);
    const double *y = written_value(&context, model, built.function, STATE);
    for (size_t k = 0; k < cases[i].count; k++)
      assert_near(y[k], cases[i].values[k], 1e-12);
    const Site *last = &built.sites[cases[i].count - 1];
    assert_string_equal(last->variable ? last->variable->name : "",
                        cases[i].last_field ? cases[i].last_field : "");
    assert_near(last->at[0], cases[i].last_at, 1e-15);
    written_check(&context, model, built.function, STATE, 1, 1e-7);
    written_check(&context, model, built.function, STATE, 11, 1e-7);
    context_close(&context);
  }
}

TEST(faults_name_their_place) {
  const struct {
    OperatorSpec spec;
    const char *place, *cause;
  } cases[] = {{{OF("s", "risee"), .listed = true}, "/of/1", "nearest is \"rise\""},
               {{OF("w[i+1,j]")}, "/of", "no boundary"},
               {{OF("sin(r)"), INDICES(0, 4)}, "/indices/1", "0 to 3"},
               {{INDICES(14)}, "/indices/0", "0 to 13"},
               {{OF("s"), INDICES(0)}, "/indices", "has none"},
               {{OF("z"), POSITIONS(1, 0.5, 1.01)}, "/positions/1", "from 0 to 1"},
               {{OF("w"), POSITIONS(2, 0, 2.5)}, "/positions/0", "outside"},
               {{OF("w"), POSITIONS(1, 0)}, "/positions", "a pair"},
               {{.matrix = MATRIX[0], .matrix_rows = 2, INDICES(2)}, "/indices/0", "0 to 1"}};
  for (size_t i = 0; i < COUNT_OF(cases); i++) {
    Context context = {0};
    Operator built;
    assert_int_equal(operator_build(&context, sample_model(&context), &cases[i].spec, &built),
                     STATUS_INVALID);
    assert_string_equal(context.place, cases[i].place);
    assert_non_null(strstr(context.message, cases[i].cause));
    context_close(&context);
  }
}

TEST(an_expression_touches_only_its_points) {
  Context context = {0};
  const Model *model = sample_model(&context);
  Operator built;
  operator_build(&context, model, &(OperatorSpec){OF("log(r)"), INDICES(1, 3)}, &built);
  const Function *f = built.function;
  double x[14] = {[1] = NAN, 2, NAN, 4}, x_bar[14] = {0};
  Call call = written_call(&context, model, f, 1, 0);
  f->kind->adjoint(f, &call, x, (double[]){1, 1}, x_bar, NULL);
  assert_memory_equal(x_bar, ((double[14]){[2] = 0.5, 0, 0.25}), sizeof x_bar);
  assert_true(f->kind->work(f, 1) <= 128);
  context_close(&context);
}

int main(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(values_sites_and_derivatives),
                                     cmocka_unit_test(faults_name_their_place),
                                     cmocka_unit_test(an_expression_touches_only_its_points)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
