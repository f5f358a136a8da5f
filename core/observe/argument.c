/* Each text is compiled with `fitted` as one more parameter. The argument's Function calls it for
 * each value in turn, and chains its derivatives with the operator's. */
#include "observe/argument.h"

#include "base/vector.h"
#include "expr/expr.h"

typedef struct {
  Function function;
  const Function *observed; /* NULL unless a text names `fitted` */
  const Function **texts;
  size_t text_count, parameter_count;
  bool squared;
} Composed;

/* The parts of the work, for a batch. */
typedef struct {
  double *parameters, *changes; /* with a last row for `fitted` */
  double *fitted, *fitted_changes, *values;
  Call of_operator, of_text;
} Parts;

static size_t own_work(const Composed *c, size_t count) {
  return padded(size_mul(2 * (c->parameter_count + 1) + 3 * c->function.outputs, count));
}

static size_t work(const Function *f, size_t count) {
  const Composed *c = (const Composed *)f;
  size_t most = c->observed ? c->observed->kind->work(c->observed, count) : 0;
  for (size_t i = 0; i < c->text_count; i++)
    most = size_max(most, c->texts[i]->kind->work(c->texts[i], count));
  return size_add(own_work(c, count), most);
}

static const Function *text_of(const Composed *c, size_t j) {
  return c->texts[c->text_count > 1 ? j : 0];
}

/* Lays out the work for `count` directions, and predicts at the `points` vectors of x. */
static Parts begin(const Composed *c, const Call *call, size_t points, size_t count,
                   const double *x) {
  size_t rows = (c->parameter_count + 1) * count, values = c->function.outputs * count;
  double *w = call->work;
  Parts parts = {w,     w + rows, w + 2 * rows, w + 2 * rows + values, w + 2 * rows + 2 * values,
                 *call, *call};
  parts.of_operator.work = parts.of_text.work = w + own_work(c, count);
  parts.of_text.parameters = parts.parameters;
  vector_copy(c->parameter_count * points, call->parameters, parts.parameters);
  if (c->observed)
    c->observed->kind->value(c->observed, &parts.of_operator, points, x, parts.fitted);
  return parts;
}

static void value_of_text(const Composed *c, const Parts *parts, size_t j, size_t count,
                          const double *x, double *y) {
  if (c->observed)
    vector_copy(count, parts->fitted + j * count, parts->parameters + c->parameter_count * count);
  text_of(c, j)->kind->value(text_of(c, j), &parts->of_text, count, x, y);
  for (size_t k = 0; c->squared && k < count; k++)
    y[k] = sqrt(y[k]);
}

static void value(const Function *f, const Call *call, size_t count, const double *x, double *y) {
  const Composed *c = (const Composed *)f;
  Parts parts = begin(c, call, count, count, x);
  for (size_t j = 0; j < f->outputs; j++)
    if (j == 0 || c->observed || c->text_count > 1)
      value_of_text(c, &parts, j, count, x, y + j * count);
    else
      vector_copy(count, y, y + j * count);
}

/* Leaves `fitted` set for text j, and returns the derivative of the argument by that text. */
static double outer_slope(const Composed *c, const Parts *parts, size_t j, const double *x) {
  value_of_text(c, parts, j, 1, x, parts->values);
  return c->squared ? 1 / (2 * parts->values[0]) : 1;
}

static void tangent(const Function *f, const Call *call, const double *x, size_t count,
                    const double *dx, const double *dp, double *dy) {
  const Composed *c = (const Composed *)f;
  Parts parts = begin(c, call, 1, count, x);
  size_t named = c->parameter_count * count;
  vector_zero(named + count, parts.changes);
  if (dp)
    vector_copy(named, dp, parts.changes);
  if (c->observed)
    c->observed->kind->tangent(c->observed, &parts.of_operator, x, count, dx, dp,
                               parts.fitted_changes);
  for (size_t j = 0; j < f->outputs; j++, dy += count) {
    double slope = outer_slope(c, &parts, j, x);
    if (c->observed)
      vector_copy(count, parts.fitted_changes + j * count, parts.changes + named);
    text_of(c, j)->kind->tangent(text_of(c, j), &parts.of_text, x, count, dx, parts.changes, dy);
    vector_scale(count, slope, dy);
  }
}

static void adjoint(const Function *f, const Call *call, const double *x, const double *y_bar,
                    double *x_bar, double *p_bar) {
  const Composed *c = (const Composed *)f;
  Parts parts = begin(c, call, 1, 1, x);
  double *fitted_bar = parts.changes + c->parameter_count;
  vector_zero(c->parameter_count, parts.changes);
  for (size_t j = 0; j < f->outputs; j++) {
    *fitted_bar = 0;
    if (y_bar[j] != 0) {
      double text_bar = y_bar[j] * outer_slope(c, &parts, j, x);
      text_of(c, j)->kind->adjoint(text_of(c, j), &parts.of_text, x, &text_bar, x_bar,
                                   parts.changes);
    }
    parts.fitted_changes[j] = *fitted_bar;
  }
  if (p_bar)
    vector_add(c->parameter_count, 1, parts.changes, p_bar);
  if (c->observed)
    c->observed->kind->adjoint(c->observed, &parts.of_operator, x, parts.fitted_changes, x_bar,
                               p_bar);
}

static const FunctionKind composed_kind = {
    .work = work, .value = value, .tangent = tangent, .adjoint = adjoint};

static const Function *compile_text(Context *context, const Model *model, const ArgumentSpec *spec,
                                    size_t number, bool *reads, Argument *argument) {
  Path place = spec->listed ? report_path("/%zu", number) : (Path){""};
  Compiler *compiler = expr_begin(context, model);
  if (!compiler)
    return NULL;
  Expression expression = {0};
  expr_add_covariates(compiler, "", spec->covariates, spec->covariate_count);
  expr_add_parameter(compiler, "fitted");
  if (expr_parse(compiler, place.text, spec->texts[number], NULL, &expression))
    return expr_finish(compiler);
  if (expression.grid.dimensions) {
    expr_abandon(compiler);
    context_reject(context, place.text,
                   "this must be one number, not a field; \"fitted\" is each value's prediction");
    return NULL;
  }
  if (!expr_output(compiler, place.text, &expression, NULL, 0))
    expr_note_reads(compiler, reads);
  argument->reads_state |= expr_reads_state(compiler);
  argument->reads_row |= expr_reads_time(compiler);
  return expr_finish(compiler);
}

Status argument_compile(Context *context, const Model *model, const Function *observed,
                        const ArgumentSpec *spec, Argument *argument) {
  bool *reads = NEW(context, bool, model->parameter_count + 1);
  Composed made = {
      .function = {.kind = &composed_kind, .inputs = model->size, .outputs = observed->outputs},
      .texts = NEW(context, const Function *, spec->count),
      .text_count = spec->count,
      .parameter_count = model->parameter_count,
      .squared = spec->squared};
  *argument = (Argument){.reads = reads};
  for (size_t i = 0; i < spec->count && !context->status; i++) {
    made.texts[i] = compile_text(context, model, spec, i, reads, argument);
    made.function.kinked |= made.texts[i] && made.texts[i]->kinked;
  }
  if (context->status) {
    *argument = (Argument){0};
    return context->status;
  }
  made.observed = reads[model->parameter_count] ? observed : NULL;
  argument->reads_state |= made.observed != NULL;
  argument->function = context_copy(context, &made, 1, sizeof made);
  return context->status;
}
