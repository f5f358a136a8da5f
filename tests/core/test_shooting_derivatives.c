/* The inverses, the second derivatives and the backward recursion that shooting rests on. */
#include "base/vector.h"
#include "methods/shooting/segments.h"
#include "methods/shooting/sweeps.h"
#include "posterior/curvature.h"
#include "support/check.h"

enum { STEPS = 12, ROWS = 5, SEGMENTS = 3 };

typedef struct {
  const char *type;
  size_t size; /* 0 where the type fixes it */
  double dt;
  const char *parameter; /* estimated, with a log-normal prior */
  double value;
  const char *observed;
} Case;

static const Case cases[] = {
    {"lorenz63", 0, 0.01, "rho", 28, "x*y + rho*sin(z)"},
    {"burgers", 9, 0.02, "viscosity", 0.02, "sin(u)"},
    {"burgers", 70, 0.001, NULL, 0, "u^3"},
    {"lorenz96", 6, 0.02, "forcing", 8, "x"},
    {"lorenz96", 300, 0.02, NULL, 0, "x"},
};

static double *normals(Context *context, Random *random, size_t count, double mean, double std) {
  double *values = context_doubles(context, count, 1);
  for (size_t i = 0; i < count; i++)
    values[i] = mean + std * random_normal(random);
  return values;
}

static const Model *model_of(Context *context, const Case *c, Window window) {
  const ModelType *type = model_type_named(c->type);
  Parameter parameter = {.name = c->parameter,
                         .value = c->value,
                         .prior = PRIOR_LOG_NORMAL,
                         .std = 0.1,
                         .min = -INFINITY,
                         .max = INFINITY};
  ModelSpec *spec = NEW(context, ModelSpec, 1);
  *spec = (ModelSpec){.window = window,
                      .parameters = context_copy(context, &parameter, 1, sizeof parameter),
                      .parameter_count = c->parameter != NULL};
  for (size_t i = 0; i < type->option_count; i++) {
    spec->options[i] = option_default(&type->options[i]);
    if (strcmp(type->options[i].name, "size") == 0)
      spec->options[i].number = (double)c->size;
  }
  return type->create(context, spec);
}

/* With Huber's cost, and a component that has no background error and another no model error. */
static View *view_of(Context *context, const Case *c, Random *random) {
  static const double error = 0.5;
  Problem *p = NEW(context, Problem, 1);
  p->window = (Window){.dt = c->dt, .steps = STEPS};
  p->model = model_of(context, c, p->window);
  assert_ok(context);
  size_t size = p->model->size;
  double *b = normals(context, random, size, 0.3, 0.02);
  double *q = normals(context, random, size, 0.03, 0.002);
  double *times = context_doubles(context, ROWS, 1);
  b[0] = q[1] = 0;
  for (size_t i = 0; i < ROWS; i++)
    times[i] = 3 * (double)i * c->dt;
  const Covariance **noise = NEW(context, const Covariance *, 1);
  *noise = covariance_diagonal(context, size, q);
  p->background = (Background){.mean = normals(context, random, size, 1, 0.2),
                               .covariance = covariance_diagonal(context, size, b)};
  p->model_error = (ModelError){.covariances = noise, .count = 1};
  Stream *stream = p->streams = NEW(context, Stream, p->stream_count = 1);
  *stream = (Stream){.rows = ROWS, .times = times, .std.table.values = &error, .huber = 2};
  operator_build(context, p->model,
                 &(OperatorSpec){.expressions = &c->observed, .expression_count = 1},
                 &stream->observed);
  assert_ok(context);
  stream->values = normals(context, random, ROWS * stream->observed.function->outputs, 1, 0.5);
  problem_prepare(context, p);
  View *view = view_new(context, p);
  assert_ok(context);
  return view;
}

TEST(inverses_undo_the_adjoint_and_the_tangent) {
  for (const Case *c = cases; c < cases + COUNT_OF(cases); c++) {
    Context context = {0};
    Random random = random_seeded(1, RANDOM_METHOD);
    const View *p = view_of(&context, c, &random);
    Recursion *r = recursion_new(&context, p);
    double *v = normals(&context, &random, p->size, 0, 1);
    advance_adjoint(r->evaluator, 0, p->prior.mean, v, r->state);
    invert_adjoint(r, 0, p->prior.mean, r->state, r->costate);
    for (size_t i = 0; i < p->size; i++)
      assert_near(r->costate[i], v[i], 1e-11);
    advance_tangent(r->evaluator, 0, p->prior.mean, 1, v, r->state);
    invert_tangent(r, 0, p->prior.mean, r->state, r->costate);
    for (size_t i = 0; i < p->size; i++)
      assert_near(r->costate[i], v[i], 1e-11);
    context_close(&context);
  }
}

/* The misfit is (x y + ρ sin z - value) / 0.5, with ρ = exp θ. */
TEST(curvature_matches_a_closed_form) {
  for (CurvatureOrder order = CURVATURE_QUICK; order <= CURVATURE_PRECISE; order++) {
    Context context = {0};
    Random random = random_seeded(2, RANDOM_METHOD);
    const View *p = view_of(&context, cases, &random);
    Curvature *c = curvature_new(&context, evaluator_new(&context, p, 1), order);
    const double *z = p->prior.mean, dz[] = {3e6, -1e6, 2e6, 4e6}, r_bar = 0.5;
    double got[4] = {0}, sine = 28 * sin(z[2]), cosine = 28 * cos(z[2]);
    double wanted[] = {dz[1], dz[0], cosine * dz[3] - sine * dz[2], cosine * dz[2] + sine * dz[3]};
    misfit_curvature(c, 0, z, &r_bar, dz, 1, got);
    for (size_t i = 0; i < 4; i++)
      assert_near(got[i], wanted[i], 1e8 * (order == CURVATURE_QUICK ? 1e-9 : 1e-11));
    context_close(&context);
  }
}

static void check_gradient(Context *context, const View *p, Random *random) {
  Segments *s = segments_new(context, p, SEGMENTS);
  segments_add_workers(s, 1);
  size_t n = s->unknowns;
  s->scales = normals(context, random, SEGMENTS * p->size, 0.5, 0.05);
  s->multipliers = normals(context, random, n, 0, 1);
  s->penalty = 3;
  double *x = normals(context, random, n, 0, 0.3), *moved = context_doubles(context, n, 1);
  double *gradient = context_doubles(context, n, 1), *unused = context_doubles(context, n, 1);
  for (size_t i = 1; i < SEGMENTS; i++)
    segment_store(s, i, p->prior.mean, normals(context, random, p->size, 0, 1),
                  x + segment_offset(s, i));
  assert_true(isfinite(segments_lagrangian(s, x, gradient)));
  for (size_t i = 0; i < n; i += 1 + n / 40) {
    double h = 1e-6, values[2];
    for (int side = 0; side < 2; side++) {
      vector_copy(n, x, moved);
      moved[i] += side ? -h : h;
      values[side] = segments_lagrangian(s, moved, unused);
    }
    assert_near(gradient[i], (values[0] - values[1]) / (2 * h),
                1e-7 * fabs(gradient[i]) + 1e-8 * fabs(values[0]));
  }
}

TEST(the_lagrangians_gradient_matches_finite_differences) {
  for (const Case *c = cases; c < cases + COUNT_OF(cases); c++) {
    Context context = {0};
    Random random = random_seeded(3, RANDOM_METHOD);
    check_gradient(&context, view_of(&context, c, &random), &random);
    context_close(&context);
  }
}

/* Without model errors the residual is the cost's gradient in z(0), so B times it is that in λ(0).
 */
TEST(the_carried_residual_matches_finite_differences) {
  for (const Case *c = cases; c < cases + COUNT_OF(cases); c++) {
    Context context = {0};
    Random random = random_seeded(4, RANDOM_METHOD);
    const View *p = view_of(&context, c, &random);
    Sweeps s = sweeps_new(&context, p, 1);
    s.forced = p->first_node;
    double *x = normals(&context, &random, p->size, 0, 1), h = 1e-5, costs[2];
    double *direction = normals(&context, &random, p->size, 0, 1);
    double *residual = context_doubles(&context, p->size, 1);
    double *gradient = context_doubles(&context, p->size, 1);
    double norm = sweep_backwards(&s, x, residual);
    prior_multiply(s.r->evaluator, residual, gradient);
    assert_near(norm * norm, vector_dot(p->size, residual, gradient), 1e-12 * norm * norm);
    for (int side = 0; side < 2; side++) {
      vector_add(p->size, side ? -2 * h : h, direction, x);
      assert_true(sweep_forwards(&s, x, INFINITY, NULL) == SIZE_MAX);
      costs[side] = cost_total(&s.cost);
    }
    assert_near(vector_dot(p->size, gradient, direction), (costs[0] - costs[1]) / (2 * h),
                1e-6 * norm);
    context_close(&context);
  }
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(inverses_undo_the_adjoint_and_the_tangent),
      cmocka_unit_test(curvature_matches_a_closed_form),
      cmocka_unit_test(the_carried_residual_matches_finite_differences),
      cmocka_unit_test(the_lagrangians_gradient_matches_finite_differences),
  };
  return cmocka_run_group_tests(tests, NULL, NULL);
}
