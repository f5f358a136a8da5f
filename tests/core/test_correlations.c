/* Every way of holding a correlated covariance, against the formula. */
#include "base/vector.h"
#include "support/check.h"
#include "support/covariances.h"
#include "support/functions.h"

#define RING(n)                                                                                    \
  { .points = (n), .spacing = 0.5, .boundary = BOUNDARY_PERIODIC }
#define LINE(n)                                                                                    \
  { .points = (n), .spacing = 0.75, .boundary = BOUNDARY_EDGE }

typedef struct {
  Model model;
  Variable variables[4];
  Correlation correlation;
  double *std;
} Case;

static const Variable *variable_of(const Case *c, size_t i) {
  const Variable *variable = c->variables;
  while (i >= variable->offset + variable->size)
    variable++;
  return variable;
}

static double entry(const void *truth, size_t i, size_t j) {
  const Case *c = truth;
  const Variable *a = variable_of(c, i), *b = variable_of(c, j);
  if (i != j && (a->size != b->size || !a->grid.dimensions))
    return 0;
  size_t p = i - a->offset, q = j - b->offset;
  double square = 0;
  for (size_t d = a->grid.dimensions; d-- > 0;
       p /= a->grid.axes[d].points, q /= a->grid.axes[d].points) {
    const Axis *axis = &a->grid.axes[d];
    double apart = ((double)(p % axis->points) - (double)(q % axis->points)) * axis->spacing;
    double round = (double)axis->points * axis->spacing;
    square += pow(
        axis->boundary == BOUNDARY_PERIODIC ? round / M_PI * sin(M_PI * apart / round) : apart, 2);
  }
  double r = sqrt(square) / c->correlation.length;
  double shapes[] = {exp(-r * r / 2), exp(-r), (1 + r) * exp(-r)};
  return c->std[i] * c->std[j] * shapes[c->correlation.type] * (a == b ? 1 : c->correlation.layers);
}

static void add_variable(Case *c, Axis rows, Axis columns) {
  c->variables[c->model.variable_count++] =
      (Variable){.offset = c->model.size,
                 .size = size_max(rows.points, 1) * size_max(columns.points, 1),
                 .grid.dimensions = (rows.points > 0) + (columns.points > 0),
                 .grid.axes = {rows, columns}};
  c->model.size += c->variables[c->model.variable_count - 1].size;
  c->model.variables = c->variables;
}

static void vary_std(Context *context, Case *c) {
  c->std = dirty_work(context, c->model.size);
  for (size_t i = 0; i < c->model.size; i++)
    c->std[i] = 2 + sin((double)i);
}

static const Covariance *check_case(Context *context, const Case *c) {
  const Covariance *covariance = covariance_correlated(context, &c->model, c->std, &c->correlation);
  assert_ok(context);
  check_covariance(covariance, entry, c, 1e-9);
  check_whiten(covariance, covariance->definite ? 1e-10 : 1e-3);
  return covariance;
}

static void check_grid(Axis rows, Axis columns, const double *lengths) {
  for (; *lengths > 0; lengths++)
    for (int type = 0; type <= CORRELATION_SOAR; type++) {
      Context context = {0};
      Case c = {.correlation = {.type = type, .length = *lengths}};
      add_variable(&c, rows, columns);
      vary_std(&context, &c);
      check_case(&context, &c);
      context_close(&context);
    }
}

static const Axis NONE = {0};
static const double ANY_LENGTH[] = {1e-3, 0.7, 5, 40, 1e3, 1e9, 0};

TEST(lines_and_rings) {
  check_grid((Axis)RING(40), NONE, ANY_LENGTH);
  check_grid((Axis)RING(301), NONE, ANY_LENGTH);
  check_grid((Axis)LINE(400), NONE, ANY_LENGTH);
  check_grid((Axis)LINE(1), (Axis)LINE(200), (double[]){5, 0});
}

TEST(planes) {
  check_grid((Axis)RING(15), (Axis)RING(22), ANY_LENGTH);
  check_grid((Axis)LINE(12), (Axis)RING(15), (double[]){2, 0});
  check_grid((Axis)LINE(45), (Axis)LINE(38), (double[]){0.7, 8, 1e4, 0});
  check_grid((Axis)LINE(20), (Axis)RING(150), (double[]){0.4, 30, 0});
  check_grid((Axis)LINE(300), (Axis)LINE(5), (double[]){10, 0});
}

TEST(layers_share_a_grid) {
  static const size_t sizes[] = {20, 600};
  static const double correlations[] = {0, 0.6, -0.9, 1};
  for (size_t k = 0; k < COUNT_OF(sizes) * COUNT_OF(correlations); k++) {
    Context context = {0};
    Case c = {.correlation = {CORRELATION_SOAR, 2, correlations[k / 2]}};
    add_variable(&c, (Axis)LINE(sizes[k % 2]), NONE);
    add_variable(&c, NONE, NONE);
    add_variable(&c, (Axis)RING(7), NONE);
    add_variable(&c, (Axis)LINE(sizes[k % 2]), NONE);
    vary_std(&context, &c);
    assert_int_equal(check_case(&context, &c)->definite, c.correlation.layers < 1);
    vector_zero(sizes[k % 2], c.std);
    c.std[c.model.size - 2] = 0;
    assert_false(check_case(&context, &c)->definite);
    context_close(&context);
  }
}

/* |v|² is the cost xᵀ C⁺ x, which for a column of C is the variance at its point. */
TEST(points_with_no_error_leave_the_cost_exact) {
  Context context = {0};
  Case c = {.correlation = {CORRELATION_SOAR, 6, 0}};
  add_variable(&c, (Axis)LINE(300), NONE);
  vary_std(&context, &c);
  c.std[0] = c.std[299] = 0;
  const Covariance *covariance = check_case(&context, &c);
  double *x = dirty_work(&context, 300), *v = dirty_work(&context, covariance->rank);
  for (size_t i = 0; i < 300; i++)
    x[i] = entry(&c, i, 2);
  covariance->kind->whiten(covariance, x, v, dirty_work(&context, covariance_work(covariance, 1)));
  assert_near(vector_norm(covariance->rank, v), c.std[2], 1e-9);
  context_close(&context);
}

static void assert_refused(Case *c, const char *place, const char *words) {
  Context context = {0};
  vary_std(&context, c);
  assert_null(covariance_correlated(&context, &c->model, c->std, &c->correlation));
  assert_int_equal(context.status, STATUS_INVALID);
  assert_string_equal(context.place, place);
  assert_non_null(strstr(context.message, words));
  context_close(&context);
}

TEST(impossible_requests_are_refused) {
  Case stack = {.correlation = {CORRELATION_SOAR, 2, -0.6}};
  for (int i = 0; i < 3; i++)
    add_variable(&stack, (Axis)LINE(10), NONE);
  assert_refused(&stack, "/layers", "between -0.5 and 1");
  Case strip = {.correlation = {CORRELATION_EXPONENTIAL, 1e5, 0}};
  add_variable(&strip, (Axis)LINE(3), (Axis)LINE(100000));
  assert_refused(&strip, "/length", "3 × 100000");
}

TEST(a_million_points_fit_in_linear_memory) {
  const Axis grids[][2] = {{RING(1000000), NONE}, {LINE(1000000), NONE}, {LINE(1000), LINE(1000)}};
  for (size_t k = 0; k < COUNT_OF(grids); k++) {
    Context context = {.byte_limit = 40 * sizeof(double) * 1000000};
    Case c = {.correlation = {CORRELATION_SOAR, 300, 0}};
    add_variable(&c, grids[k][0], grids[k][1]);
    vary_std(&context, &c);
    const Covariance *covariance = covariance_correlated(&context, &c.model, c.std, &c.correlation);
    assert_ok(&context);
    double *unit = context_doubles(&context, 2, c.model.size), *column = unit + c.model.size;
    double *work = dirty_work(&context, covariance_work(covariance, 1));
    size_t j = 998990;
    unit[j] = 1;
    covariance->kind->multiply(covariance, unit, column, work);
    for (size_t i = 0; i < c.model.size; i += 37)
      assert_near(column[i], entry(&c, i, j), 1e-9 * c.std[i] * c.std[j]);
    context_close(&context);
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(lines_and_rings),
      cmocka_unit_test(planes),
      cmocka_unit_test(layers_share_a_grid),
      cmocka_unit_test(points_with_no_error_leave_the_cost_exact),
      cmocka_unit_test(impossible_requests_are_refused),
      cmocka_unit_test(a_million_points_fit_in_linear_memory),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
