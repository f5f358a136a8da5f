/* Streams take the model's definitions, and each other's tapes, without changing what they mean. */
#include <string.h>

#include "observe/operator.h"
#include "support/check.h"
#include "support/written.h"

/* A ring r of 5, and a line h of 5 with no boundary. */
static const double STATE[] = {1, 2, 4, 8, 16, 3, 5, 9, 17, 33};

static const Model *sample_model(Context *context) {
  Written written = {
      .states = {written_line("r", 5, BOUNDARY_PERIODIC), written_line("h", 5, BOUNDARY_NONE)},
      .parameters = {{"k", .value = 2}},
      .define = {{"total", "sum(r)"},
                 {"rise", "h[i+1] - h"},
                 {"square", "k*r^2 + total + i"},
                 {"shifted", "square[i+1]"}},
      .equations = {{"r", "r"}, {"h", "h"}}};
  return written_model(context, &written);
}

static double shifted(size_t point) {
  size_t next = (point + 1) % 5;
  return 2 * STATE[next] * STATE[next] + 31 + (double)next;
}

static Operator observe(Context *context, const Model *model, const char *field,
                        OperatorSpec spec) {
  Operator built = {0};
  spec.expressions = (const char *[]){field, "k*h[2]", "r*h"};
  spec.expression_count = 3;
  operator_build(context, model, &spec, &built);
  return built;
}

TEST(the_same_expressions_at_other_points) {
  static const size_t indices[][2] = {{0, 1}, {4, 2}, {3, 3}};
  static const double positions[][2] = {{0.5, 1}, {3.5, 2}, {1.5, 0}};
  Context context = {0};
  const Model *model = sample_model(&context);
  const Function *listed[3], *interpolated[3];
  size_t first_bytes = 0;
  for (size_t s = 0; s < 3; s++) {
    size_t before = context.bytes;
    Operator built = observe(&context, model, "shifted",
                             (OperatorSpec){.indices = indices[s], .index_count = 2});
    assert_ok(&context);
    first_bytes = s ? first_bytes : context.bytes - before;
    assert_true(s == 0 || context.bytes - before < first_bytes / 2);
    assert_true(built.sites[0].at[0] == (double)indices[s][0] && built.sites[2].at[0] == 2);
    listed[s] = built.function;
    OperatorSpec spec = {.positions = positions[s], .position_count = 2, .position_dimensions = 1};
    interpolated[s] = observe(&context, model, "shifted", spec).function;
    assert_ok(&context);
  }
  for (size_t s = 0; s < 3; s++) {
    const double *y = written_value(&context, model, listed[s], STATE);
    assert_near(y[0], shifted(indices[s][0]), 1e-12);
    assert_near(y[2], 18, 1e-12);
    assert_near(y[4], STATE[indices[s][1]] * STATE[5 + indices[s][1]], 1e-12);
    y = written_value(&context, model, interpolated[s], STATE);
    size_t left = (size_t)positions[s][0], on = (size_t)positions[s][1];
    assert_near(y[0], (shifted(left) + shifted(left + 1)) / 2, 1e-12);
    assert_near(y[4], STATE[on] * STATE[5 + on], 1e-12);
    written_check(&context, model, listed[s], STATE, 3, 1e-6);
    written_check(&context, model, interpolated[s], STATE, 3, 1e-6);
  }
  context_close(&context);
}

TEST(shared_tapes_do_not_read_outside_a_field) {
  Context context = {0};
  const Model *model = sample_model(&context);
  observe(&context, model, "rise", (OperatorSpec){.indices = (size_t[]){3}, .index_count = 1});
  assert_ok(&context);
  observe(&context, model, "rise", (OperatorSpec){.indices = (size_t[]){4}, .index_count = 1});
  assert_string_equal(context.place, "/of");
  assert_non_null(strstr(context.message, "column 1 of the definition \"rise\": this reads \"h\""));
  context_recover(&context);
  observe(&context, model, "total + h[i-1]", (OperatorSpec){0});
  assert_non_null(strstr(context.message, "column 9: this reads \"h\" at index -1"));
  context_close(&context);
}

TEST(released_tapes_are_not_shared) {
  Context context = {0};
  const Model *model = sample_model(&context);
  for (size_t round = 0; round < 2; round++) {
    Mark mark = context_mark(&context);
    const Function *f = observe(&context, model, "shifted", (OperatorSpec){0}).function;
    assert_near(written_value(&context, model, f, STATE)[4], shifted(4), 1e-12);
    context_release(&context, mark);
  }
  context_close(&context);
}

TEST(a_stopped_context_compiles_nothing) {
  atomic_bool cancel = true;
  Context context = {.cancel = &cancel};
  assert_null(sample_model(&context));
  assert_int_equal(context.status, STATUS_STOPPED);
  context_close(&context);
}

int main(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(the_same_expressions_at_other_points),
                                     cmocka_unit_test(shared_tapes_do_not_read_outside_a_field),
                                     cmocka_unit_test(released_tapes_are_not_shared),
                                     cmocka_unit_test(a_stopped_context_compiles_nothing)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
