/* x(k+1) = A(k) x(k) + b(k) */
#include <math.h>

#include "base/vector.h"
#include "models/model.h"

enum { MATRIX, OFFSET };

static const Option options[] = {
    [MATRIX] = {.name = "matrix",
                .forms = OPTION_ARRAY | OPTION_NUMBER,
                .required = true,
                .min = -INFINITY,
                .max = INFINITY,
                .help = "the square matrix of a step, or a list with one a step"},
    [OFFSET] = {.name = "offset",
                .forms = OPTION_ARRAY | OPTION_NUMBER,
                .min = -INFINITY,
                .max = INFINITY,
                .help = "added after the matrix: a number, a vector, or a list with one a step"},
};

/* One entry for all steps, or one a step. */
typedef struct {
  const double *entries;
  size_t count, width;
} Series;

typedef struct {
  Function function;
  Series matrix, offset;
} Linear;

static const double *entry_at(const Series *series, const Call *call) {
  return series->entries + size_min(call->step, series->count - 1) * series->width;
}

static size_t work(const Function *f, size_t count) {
  (void)f, (void)count;
  return 0;
}

static void value(const Function *f, const Call *call, size_t count, const double *x, double *y) {
  const Linear *linear = (const Linear *)f;
  size_t n = f->inputs;
  matrix_multiply(n, n, count, entry_at(&linear->matrix, call), x, 0, y);
  if (!linear->offset.count)
    return;
  const double *offset = entry_at(&linear->offset, call);
  for (size_t i = 0; i < n; i++)
    for (size_t j = 0; j < count; j++)
      y[i * count + j] += offset[linear->offset.width == 1 ? 0 : i];
}

static void tangent(const Function *f, const Call *call, const double *x, size_t count,
                    const double *dx, const double *dp, double *dy) {
  (void)x, (void)dp;
  const double *matrix = entry_at(&((const Linear *)f)->matrix, call);
  matrix_multiply(f->inputs, f->inputs, count, matrix, dx, 0, dy);
}

static void adjoint(const Function *f, const Call *call, const double *x, const double *y_bar,
                    double *x_bar, double *p_bar) {
  (void)x, (void)p_bar;
  const double *matrix = entry_at(&((const Linear *)f)->matrix, call);
  matrix_multiply_transposed(f->inputs, f->inputs, 1, matrix, y_bar, 1, x_bar);
}

static const FunctionKind linear_kind = {
    .work = work, .value = value, .tangent = tangent, .adjoint = adjoint};

/* Returns the size of the state. */
static size_t read_matrix(Context *context, const OptionValue *given, Series *series) {
  if (given->form != OPTION_ARRAY) {
    *series = (Series){&given->number, 1, 1};
    return 1;
  }
  size_t last = given->dimensions - 1;
  size_t columns = given->shape[last], rows = last ? given->shape[last - 1] : 1;
  if (rows != columns || rows == 0)
    context_reject(context, "/matrix", "the matrix must be square, but it is %zu × %zu", rows,
                   columns);
  *series = (Series){given->array, last == 2 ? given->shape[0] : 1, rows * columns};
  return rows;
}

static void read_offset(Context *context, const OptionValue *given, size_t size, Series *series) {
  if (!given->given)
    return;
  if (given->form != OPTION_ARRAY)
    *series = (Series){&given->number, 1, 1};
  else if (given->dimensions == 1 && size == 1 && given->shape[0] > 0)
    *series = (Series){given->array, given->shape[0], 1};
  else if (given->dimensions == 3)
    context_reject(context, "/offset", "expected a vector, or a list with one vector a step");
  else if (given->shape[given->dimensions - 1] != size)
    context_reject(context, "/offset", "an offset needs %zu numbers, as the state has, not %zu",
                   size, given->shape[given->dimensions - 1]);
  else
    *series = (Series){given->array, given->dimensions == 2 ? given->shape[0] : 1, size};
}

static void count_steps(Context *context, const char *place, const Series *series,
                        const Window *window, Model *model) {
  if (series->count <= 1)
    return;
  if (series->count < window->steps)
    context_reject(context, place, "one a step means %zu entries, but there are %zu", window->steps,
                   series->count);
  if (!model->steps_given || series->count < model->steps_given)
    model->steps_given = series->count;
}

static Model *create(Context *context, const ModelSpec *spec) {
  static const Parameter none[1];
  Linear *linear = NEW(context, Linear, 1);
  OptionValue *given = context_copy(context, spec->options, COUNT_OF(options), sizeof *given);
  if (context->status)
    return NULL;
  size_t n = read_matrix(context, &given[MATRIX], &linear->matrix);
  read_offset(context, &given[OFFSET], n, &linear->offset);
  Variable field = variable_line("x", (Axis){.points = n, .spacing = 1});
  Model *model = model_new(context, spec, spec->variable_count ? spec->variables : &field,
                           size_max(spec->variable_count, 1), none, 0);
  if (!model)
    return NULL;
  if (model->size != n)
    context_reject(context, "/states", "the states hold %zu numbers, but the matrix is %zu × %zu",
                   model->size, n, n);
  count_steps(context, "/matrix", &linear->matrix, &spec->window, model);
  count_steps(context, "/offset", &linear->offset, &spec->window, model);
  linear->function = (Function){.kind = &linear_kind,
                                .inputs = n,
                                .outputs = n,
                                .affine = true,
                                .time_invariant = linear->matrix.count == 1,
                                .reach = n};
  model->step = &linear->function;
  return context->status ? NULL : model;
}

const ModelType model_linear = {
    .name = "linear",
    .summary = "x(k+1) = matrix x(k) + offset, constant or changing with the step",
    .keys = MODEL_STATES,
    .options = options,
    .option_count = COUNT_OF(options),
    .create = create,
};
