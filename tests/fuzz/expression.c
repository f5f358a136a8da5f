/* The first line is an expression and the second a definition, `d`. The expression is compiled as
 * an observation, as a field's equation and as a scalar ODE; what is accepted is evaluated. */
#include <math.h>

#include "base/random.h"
#include "base/vector.h"
#include "expr/expr.h"
#include "fuzz/fuzz.h"

enum { BATCH = 3 };

static double *draw(Context *context, Random *random, size_t rows, size_t columns) {
  double *values = context_doubles(context, rows, columns);
  for (size_t k = 0; values && k < rows * columns; k++)
    values[k] = 0.5 + random_uniform(random);
  return values;
}

/* Cancellation within an expression, as in 1e30*x + x - 1e30*x, can part tangent from adjoint. */
static bool well_scaled(const char *text) {
  size_t digits = 0;
  for (; *text; text++) {
    digits = strchr("0123456789.", *text) ? digits + 1 : 0;
    if (digits > 2 || strchr("^/eE", *text) || !strncmp(text, "**", 2) ||
        !strncmp(text, "pow", 3) || !strncmp(text, "tan", 3) || !strncmp(text, "sinh", 4) ||
        !strncmp(text, "cosh", 4))
      return false;
  }
  return true;
}

static void evaluate(Context *context, const Model *model, const Function *f, bool compare) {
  Random random = random_seeded(1, RANDOM_METHOD);
  size_t n = f->inputs, m = f->outputs, np = model->parameter_count;
  double *x = draw(context, &random, n, BATCH), *dx = draw(context, &random, n, BATCH);
  double *p = draw(context, &random, np, BATCH), *dp = draw(context, &random, np, BATCH);
  double *dy = context_doubles(context, m, BATCH), *y_bar = draw(context, &random, m, 1);
  double *x_bar = context_doubles(context, n, 1), *p_bar = context_doubles(context, np, 1);
  for (size_t count = BATCH; count; count /= BATCH) {
    Call call = {.start = 1, .time = 1, .length = 0.01, .parameters = p};
    call.work = context_doubles(context, f->kind->work(f, count), 1);
    if (context->status)
      return;
    f->kind->value(f, &call, count, x, dy);
    f->kind->tangent(f, &call, x, count, dx, NULL, dy);
    f->kind->tangent(f, &call, x, count, dx, dp, dy);
    f->kind->adjoint(f, &call, x, y_bar, x_bar, NULL);
    vector_zero(n, x_bar);
    vector_zero(np, p_bar);
    f->kind->adjoint(f, &call, x, y_bar, x_bar, p_bar);
  }
  double forward = vector_dot(m, y_bar, dy);
  double backward = vector_dot(n, x_bar, dx) + vector_dot(np, p_bar, dp);
  double scale = 1 + vector_norm(m, dy) + vector_norm(n, x_bar) + vector_norm(np, p_bar);
  REQUIRE(!compare || !(fabs(forward - backward) > 1e-5 * scale));
}

static Model *try_model(Context *context, const ModelSpec *spec, const char *type, bool compare) {
  Model *model = model_type_named(type)->create(context, spec);
  if (model)
    evaluate(context, model, model->step, compare);
  REQUIRE(model || context->message[0]);
  context_recover(context);
  return model;
}

static void try_observation(Context *context, const Model *model, const char *text, bool compare) {
  Compiler *compiler = expr_begin(context, model);
  if (!compiler)
    return;
  Expression expression;
  size_t ends[2] = {0};
  if (!expr_parse(compiler, "/of", text, NULL, &expression)) {
    expr_site(compiler, &expression);
    expr_output(compiler, "/of", &expression, NULL, 0);
    ends[0] = expression.size - 1;
    if (expression.grid.dimensions)
      expr_output(compiler, "/of", &expression, ends, COUNT_OF(ends));
  }
  const Function *f = expr_finish(compiler);
  if (f)
    evaluate(context, model, f, compare);
  REQUIRE(f || context->message[0]);
  context_recover(context);
}

static void try_everywhere(Context *context, const char *text, const char *definition) {
  static const double times[] = {0, 1.004, 2}, rain[] = {1, 3, 2};
  const Input inputs[] = {{"rain", 3, times, rain, .linear = true}, {"gate", 3, times, rain}};
  const Axis ring = {11, 0, 1, BOUNDARY_PERIODIC}, walled = {11, 0, 1, BOUNDARY_ZERO};
  const Axis edged = {3, 0, 1, BOUNDARY_EDGE}, open = {12, 0, 1, BOUNDARY_NONE};
  Variable variables[] = {variable_scalar("x"),     variable_scalar("y"),
                          variable_line("u", ring), variable_line("v", walled),
                          variable_line("h", open), variable_line("w", edged)};
  variables[5].grid.axes[1] = ring;
  variables[5].grid.dimensions = 2;
  variables[5].size *= ring.points;
  Formula equations[] = {{"x", text}, {"y", "x"}, {"u", "u"}, {"v", "u"}, {"h", "h"}, {"w", "w"}};
  Parameter parameters[] = {{.name = "a"}, {.name = "b"}};
  ModelSpec spec = {.window = {.dt = 0.01, .steps = 1},
                    .options = {{.number = 3}, {.form = OPTION_CHOICE}},
                    .parameters = parameters,
                    .parameter_count = COUNT_OF(parameters),
                    .variables = variables,
                    .variable_count = 2,
                    .equations = equations,
                    .equation_count = 2,
                    .definitions = &(Formula){"d", definition},
                    .definition_count = *definition != '\0',
                    .inputs = inputs,
                    .input_count = COUNT_OF(inputs),
                    .tables = &(LookupTable){"curve", 3, times, rain, .cubic = true},
                    .table_count = 1};
  bool compare = well_scaled(text) && well_scaled(definition);
  try_model(context, &spec, "ode", false);
  spec.variable_count = spec.equation_count = COUNT_OF(variables);
  equations[0].text = "y";
  equations[2].text = text;
  try_model(context, &spec, "map", compare);
  Model *model =
      model_new(context, &spec, variables, COUNT_OF(variables), parameters, COUNT_OF(parameters));
  if (model)
    try_observation(context, model, text, compare);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  Bytes rest = {(const char *)data, size};
  char *text = take_until(&rest, '\n'), *definition = take_until(&rest, '\0');
  Context context = {.byte_limit = 8 << 20};
  try_everywhere(&context, text, definition);
  context_close(&context);
  free(text);
  free(definition);
  return 0;
}
