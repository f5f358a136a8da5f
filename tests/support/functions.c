#include "support/functions.h"

#include "base/vector.h"
#include "models/inverse_adjoint.h"
#include "support/check.h"

static double *doubles(Context *context, size_t size) {
  double *vector = context_doubles(context, size, 1);
  assert_ok(context);
  return vector;
}

double *random_vector(Context *context, Random *random, size_t size) {
  double *vector = doubles(context, size);
  random_normals(random, size, vector);
  return vector;
}

double *dirty_work(Context *context, size_t size) {
  double *work = doubles(context, size);
  vector_fill(size, NAN, work);
  return work;
}

double relative_error(size_t size, const double *got, const double *wanted) {
  double error = 0, largest = 0;
  for (size_t i = 0; i < size; i++) {
    if (!isfinite(got[i] - wanted[i]))
      return INFINITY;
    error = fmax(error, fabs(got[i] - wanted[i]));
    largest = fmax(largest, fabs(wanted[i]));
  }
  return largest > 0 ? error / largest : error;
}

double *batch_column(Context *context, const double *batch, size_t size, size_t count, size_t j) {
  double *column = doubles(context, size);
  for (size_t i = 0; i < size; i++)
    column[i] = batch[i * count + j];
  return column;
}

ModelSpec model_spec(const char *type, double dt) {
  const ModelType *found = model_type_named(type);
  assert_non_null(found);
  ModelSpec spec = {.window = {.dt = dt, .steps = 1}};
  for (size_t i = 0; i < found->option_count; i++)
    spec.options[i] = option_default(&found->options[i]);
  return spec;
}

void set_option(ModelSpec *spec, const char *type, const char *name, double number) {
  const ModelType *found = model_type_named(type);
  for (size_t i = 0; i < found->option_count; i++)
    if (strcmp(found->options[i].name, name) == 0) {
      spec->options[i] =
          (OptionValue){.given = true, .form = OPTION_NUMBER, .number = number, .choice = -1};
      return;
    }
  fail_msg("%s has no option %s", type, name);
}

FunctionProbe probe_model(Context *context, const Model *model, const double *x) {
  double *parameters = doubles(context, model->parameter_count);
  for (size_t i = 0; i < model->parameter_count; i++)
    parameters[i] = model->parameters[i].value;
  return (FunctionProbe){
      .f = model->step,
      .call = {.length = model->dt, .parameters = parameters, .context = context},
      .parameter_count = model->parameter_count,
      .x = x};
}

enum { GUARD = 16 };

static Call guarded_call(Context *context, const FunctionProbe *probe, size_t size) {
  assert_int_equal(size % 8, 0);
  Call call = probe->call;
  call.work = dirty_work(context, size + GUARD);
  vector_fill(GUARD, 1, call.work + size);
  return call;
}

static void finish_call(Context *context, const Call *call, size_t size) {
  for (size_t i = 0; i < GUARD; i++)
    assert_true(call->work[size + i] == 1);
  context_free(context, call->work);
}

static double *values(Context *context, const FunctionProbe *probe, size_t count) {
  size_t size = probe->f->kind->work(probe->f, count);
  Call call = guarded_call(context, probe, size);
  double *y = dirty_work(context, probe->f->outputs * count);
  probe->f->kind->value(probe->f, &call, count, probe->x, y);
  finish_call(context, &call, size);
  return y;
}

double *probe_value(Context *context, const FunctionProbe *probe) {
  return values(context, probe, 1);
}

double *probe_tangent(Context *context, const FunctionProbe *probe, size_t count, const double *dx,
                      const double *dp) {
  size_t size = probe->f->kind->work(probe->f, count);
  Call call = guarded_call(context, probe, size);
  double *dy = dirty_work(context, probe->f->outputs * count);
  probe->f->kind->tangent(probe->f, &call, probe->x, count, dx, dp, dy);
  finish_call(context, &call, size);
  return dy;
}

static void add_adjoint(Context *context, const FunctionProbe *probe, const double *y_bar,
                        double *x_bar, double *p_bar) {
  size_t size = probe->f->kind->work(probe->f, 1);
  Call call = guarded_call(context, probe, size);
  probe->f->kind->adjoint(probe->f, &call, probe->x, y_bar, x_bar, p_bar);
  finish_call(context, &call, size);
}

double *probe_adjoint(Context *context, const FunctionProbe *probe, const double *y_bar) {
  double *bar = doubles(context, probe->f->inputs + probe->parameter_count);
  add_adjoint(context, probe, y_bar, bar, bar + probe->f->inputs);
  return bar;
}

static double *value_along(Context *context, const FunctionProbe *probe, const double *direction,
                           double step) {
  size_t n = probe->f->inputs;
  double *point = doubles(context, n + probe->parameter_count);
  vector_combine(n, 1, probe->x, step, direction, point);
  vector_combine(probe->parameter_count, 1, probe->call.parameters, step, direction + n, point + n);
  FunctionProbe moved = *probe;
  moved.x = point;
  moved.call.parameters = point + n;
  return probe_value(context, &moved);
}

/* Direction 0 is random in the state; direction k is parameter k − 1 alone. */
static double *direction_numbered(Context *context, Random *random, const FunctionProbe *probe,
                                  size_t k) {
  size_t n = probe->f->inputs;
  double *direction = doubles(context, n + probe->parameter_count);
  if (k == 0)
    random_normals(random, n, direction);
  else
    direction[n + k - 1] = probe->call.parameters[k - 1] != 0 ? probe->call.parameters[k - 1] : 1;
  return direction;
}

void check_tangent(const FunctionProbe *probe, double tolerance) {
  Context context = {0};
  Random random = random_seeded(1, RANDOM_METHOD);
  size_t n = probe->f->inputs, m = probe->f->outputs;
  for (size_t k = 0; k <= probe->parameter_count; k++) {
    double *direction = direction_numbered(&context, &random, probe, k), best = INFINITY;
    double *dy = probe_tangent(&context, probe, 1, direction, k ? direction + n : NULL);
    for (int digits = 3; digits <= 7; digits++) {
      double step = pow(10, -digits), *slope = value_along(&context, probe, direction, step);
      vector_add(m, -1, value_along(&context, probe, direction, -step), slope);
      vector_scale(m, 0.5 / step, slope);
      best = fmin(best, relative_error(m, dy, slope));
    }
    if (!(best <= tolerance))
      fail_msg("the tangent in direction %zu is off by %g", k, best);
  }
  context_close(&context);
}

void check_adjoint(const FunctionProbe *probe, double tolerance) {
  Context context = {0};
  Random random = random_seeded(2, RANDOM_METHOD);
  size_t n = probe->f->inputs, m = probe->f->outputs, all = n + probe->parameter_count;
  double *y_bar = random_vector(&context, &random, m), *bar = probe_adjoint(&context, probe, y_bar);
  for (size_t k = 0; k <= probe->parameter_count; k++) {
    double *direction = direction_numbered(&context, &random, probe, k);
    double *dy = probe_tangent(&context, probe, 1, direction, direction + n);
    assert_near(vector_dot(all, bar, direction), vector_dot(m, y_bar, dy),
                tolerance * vector_norm(m, y_bar) * vector_norm(m, dy));
  }
  /* It adds to what is there, with or without the parameters. */
  double *sum = context_copy(&context, bar, all, sizeof *bar);
  add_adjoint(&context, probe, y_bar, sum, sum + n);
  add_adjoint(&context, probe, y_bar, sum, NULL);
  vector_scale(n, 3, bar);
  vector_scale(all - n, 2, bar + n);
  assert_near(relative_error(all, sum, bar), 0, tolerance);
  context_close(&context);
}

static void check_batch(Context *context, const FunctionProbe *probe, size_t count, bool shared,
                        double tolerance) {
  Random random = random_seeded(count, RANDOM_METHOD);
  size_t n = probe->f->inputs, m = probe->f->outputs, p = probe->parameter_count;
  double *dx = random_vector(context, &random, n * count), *x = doubles(context, n * count);
  double *dp = random_vector(context, &random, p * count), *near = doubles(context, p * count);
  for (size_t k = 0; k < n * count; k++)
    x[k] = probe->x[k / count] * (1 + 0.01 * dx[k]);
  for (size_t k = 0; k < p * count; k++)
    near[k] = probe->call.parameters[k / count] * (shared ? 1 : 1 + 0.01 * dp[k]);
  FunctionProbe batch = *probe, single = *probe;
  batch.x = x;
  batch.call.parameters = near;
  double *y = values(context, &batch, count);
  double *dy = probe_tangent(context, probe, count, dx, shared ? NULL : dp);
  for (size_t j = 0; j < count; j++) {
    single.x = batch_column(context, x, n, count, j);
    single.call.parameters = batch_column(context, near, p, count, j);
    double *one = probe_value(context, &single);
    assert_near(relative_error(m, batch_column(context, y, m, count, j), one), 0, tolerance);
    one = probe_tangent(context, probe, 1, batch_column(context, dx, n, count, j),
                        shared ? NULL : batch_column(context, dp, p, count, j));
    assert_near(relative_error(m, batch_column(context, dy, m, count, j), one), 0, tolerance);
  }
}

void check_batches(const FunctionProbe *probe, double tolerance) {
  static const size_t counts[] = {2, 8, 19};
  for (size_t k = 0; k < 2 * COUNT_OF(counts); k++) {
    Context context = {0};
    check_batch(&context, probe, counts[k / 2], k % 2, tolerance);
    context_close(&context);
  }
}

void check_inverse_adjoint(const FunctionProbe *probe, double tolerance) {
  Context context = {0};
  Random random = random_seeded(3, RANDOM_METHOD);
  size_t n = probe->f->inputs, size = function_inverse_adjoint_work(probe->f);
  double *wanted = random_vector(&context, &random, n), *y_bar = dirty_work(&context, n);
  Call call = guarded_call(&context, probe, size);
  function_inverse_adjoint(probe->f, &call, probe->x, probe_adjoint(&context, probe, wanted),
                           y_bar);
  finish_call(&context, &call, size);
  assert_near(relative_error(n, y_bar, wanted), 0, tolerance);
  call = guarded_call(&context, probe, size);
  double *dx = dirty_work(&context, n);
  function_inverse_tangent(probe->f, &call, probe->x,
                           probe_tangent(&context, probe, 1, wanted, NULL), dx);
  finish_call(&context, &call, size);
  assert_near(relative_error(n, dx, wanted), 0, tolerance);
  context_close(&context);
}
