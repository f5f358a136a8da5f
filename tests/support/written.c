#include "support/written.h"

#include "base/random.h"
#include "base/vector.h"
#include "support/check.h"

#define COUNT_NAMED(list, count)                                                                   \
  while ((count) < COUNT_OF(list) && (list)[count].name)                                           \
  (count)++

Variable written_line(const char *name, size_t points, Boundary boundary) {
  return variable_line(name, (Axis){.points = points, .spacing = 1, .boundary = boundary});
}

Variable written_plane(const char *name, size_t rows, size_t columns, Boundary down,
                       Boundary across) {
  Variable plane = written_line(name, rows, down);
  plane.grid.axes[1] = (Axis){.points = columns, .spacing = 1, .boundary = across};
  plane.grid.dimensions = 2;
  plane.size = rows * columns;
  return plane;
}

Model *written_model(Context *context, const Written *written) {
  Written *kept = context_copy(context, written, 1, sizeof *written);
  ModelSpec spec = {.window = {.dt = 0.25, .steps = 1},
                    .options = {{.number = (double)size_max(kept->substeps, 1)},
                                {.form = OPTION_CHOICE, .choice = kept->implicit},
                                {.given = kept->tolerance > 0, .number = kept->tolerance}},
                    .variables = kept->states,
                    .parameters = kept->parameters,
                    .definitions = kept->define,
                    .equations = kept->equations,
                    .inputs = kept->inputs,
                    .tables = kept->tables,
                    .events = kept->events};
  while (spec.event_count < COUNT_OF(kept->events) && kept->events[spec.event_count].set)
    spec.event_count++;
  COUNT_NAMED(kept->tables, spec.table_count);
  COUNT_NAMED(kept->states, spec.variable_count);
  COUNT_NAMED(kept->parameters, spec.parameter_count);
  COUNT_NAMED(kept->define, spec.definition_count);
  COUNT_NAMED(kept->equations, spec.equation_count);
  COUNT_NAMED(kept->inputs, spec.input_count);
  return model_type_named(kept->type ? kept->type : "map")->create(context, &spec);
}

void written_refused(const Written *written, const char *place, const char *words) {
  Context context = {0};
  assert_null(written_model(&context, written));
  assert_string_equal(context.place, place);
  if (!strstr(context.message, words))
    fail_msg("\"%s\" lacks \"%s\"", context.message, words);
  context_close(&context);
}

Call written_call(Context *context, const Model *model, const Function *f, size_t count,
                  double length) {
  double *parameters = context_doubles(context, model->parameter_count, 1);
  for (size_t i = 0; i < model->parameter_count; i++)
    parameters[i] = model->parameters[i].value;
  size_t size = f->kind->work(f, count);
  assert_int_equal(size % 8, 0);
  double *work = context_doubles(context, size, 1);
  assert_ok(context);
  vector_fill(size, NAN, work);
  return (Call){.start = 2,
                .time = 2,
                .length = length,
                .parameters = parameters,
                .work = work,
                .context = context};
}

double *written_value(Context *context, const Model *model, const Function *f, const double *x) {
  Call call = written_call(context, model, f, 1, model->dt);
  double *y = context_doubles(context, f->outputs, 1);
  f->kind->value(f, &call, 1, x, y);
  return y;
}

static double *normals(Context *context, Random *random, size_t rows, size_t columns) {
  double *values = context_doubles(context, rows, columns);
  random_normals(random, rows * columns, values);
  return values;
}

static double *column(Context *context, size_t rows, size_t count, const double *batch, size_t j) {
  double *values = context_doubles(context, rows, 1);
  for (size_t i = 0; i < rows; i++)
    values[i] = batch[i * count + j];
  return values;
}

static double *moved(Context *context, size_t rows, size_t count, const double *centre, double step,
                     const double *directions) {
  double *batch = context_doubles(context, rows, count);
  for (size_t k = 0; k < rows * count; k++)
    batch[k] = centre[k / count] + (directions ? step * directions[k] : 0);
  return batch;
}

static void assert_close(size_t size, const double *got, const double *wanted, double tolerance) {
  double scale = 1 + vector_norm(size, wanted) / sqrt((double)size);
  for (size_t i = 0; i < size; i++)
    assert_near(got[i], wanted[i], tolerance * scale);
}

static void check_directions(Context *context, const Model *model, const Function *f,
                             const double *x, size_t count, double tolerance, bool free) {
  const double step = 1e-6;
  size_t n = f->inputs, m = f->outputs, np = model->parameter_count, last = count - 1;
  Random random = random_seeded(count, RANDOM_METHOD);
  Call call = written_call(context, model, f, count, model->dt), batch = call;
  Call single = written_call(context, model, f, 1, model->dt);
  double *dx = normals(context, &random, n, count), *dy = normals(context, &random, m, count);
  double *dp = free ? normals(context, &random, np, count) : NULL, *y[2];
  f->kind->tangent(f, &call, x, count, dx, dp, dy);
  for (int side = 0; side < 2; side++) {
    double *xs = moved(context, n, count, x, side ? step : -step, dx);
    batch.parameters = moved(context, np, count, call.parameters, side ? step : -step, dp);
    f->kind->value(f, &batch, count, xs, y[side] = normals(context, &random, m, count));
    double *alone = normals(context, &random, m, 1);
    single.parameters = column(context, np, count, batch.parameters, last);
    f->kind->value(f, &single, 1, column(context, n, count, xs, last), alone);
    assert_close(m, alone, column(context, m, count, y[side], last), 1e-11);
  }
  vector_combine(m * count, 0.5 / step, y[1], -0.5 / step, y[0], y[0]);
  assert_close(m * count, dy, y[0], tolerance);

  /* The adjoint adds to what it finds. */
  double *y_bar = normals(context, &random, m, 1), *x_bar = normals(context, &random, n, 1);
  double *p_bar = normals(context, &random, np, 1);
  dx = column(context, n, count, dx, last);
  dy = column(context, m, count, dy, last);
  dp = free ? column(context, np, count, dp, last) : context_doubles(context, np, 1);
  double before = vector_dot(n, x_bar, dx) + vector_dot(np, p_bar, dp);
  single.parameters = call.parameters;
  f->kind->adjoint(f, &single, x, y_bar, x_bar, free ? p_bar : NULL);
  assert_near(vector_dot(n, x_bar, dx) + vector_dot(np, p_bar, dp) - before,
              vector_dot(m, y_bar, dy), 1e-11 * (1 + vector_norm(m, dy)) * sqrt((double)(n + m)));
}

void written_check(Context *context, const Model *model, const Function *f, const double *x,
                   size_t count, double tolerance) {
  Mark mark = context_mark(context);
  check_directions(context, model, f, x, count, tolerance, false);
  check_directions(context, model, f, x, count, tolerance, true);
  context_release(context, mark);
}
