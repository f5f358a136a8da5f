#include "observe/linear.h"

#include "base/vector.h"

typedef struct {
  Function function;
  const Function *source;
  Selection selection;
} Selector;

static inline size_t column_of(const Selection *selection, size_t term) {
  return selection->columns ? selection->columns[term] : selection->first + term;
}

/* A term of weight 0 is skipped: it stands for a point that is not there, or is not needed. */
static void select_rows(const Selection *selection, size_t count, const double *x, double *y) {
  size_t rows = selection->rows;
  if (selection->weights) {
    vector_zero(rows * count, y);
    for (size_t r = 0, term = 0; r < rows; r++)
      for (size_t k = 0; k < selection->terms; k++, term++)
        for (size_t j = 0; j < count && selection->weights[term] != 0; j++)
          y[r * count + j] += selection->weights[term] * x[column_of(selection, term) * count + j];
  } else if (!selection->columns) {
    vector_copy(rows * count, x + selection->first * count, y);
  } else if (count == 1) {
    for (size_t r = 0; r < rows; r++)
      y[r] = x[selection->columns[r]];
  } else {
    for (size_t r = 0; r < rows; r++)
      vector_copy(count, x + selection->columns[r] * count, y + r * count);
  }
}

static void add_transposed(const Selection *selection, const double *y, double *x) {
  if (selection->weights) {
    for (size_t r = 0, term = 0; r < selection->rows; r++)
      for (size_t k = 0; k < selection->terms; k++, term++)
        x[column_of(selection, term)] += selection->weights[term] * y[r];
  } else if (!selection->columns) {
    vector_add(selection->rows, 1, y, x + selection->first);
  } else {
    for (size_t r = 0; r < selection->rows; r++)
      x[selection->columns[r]] += y[r];
  }
}

static Selection selection_for(const Selector *selector, const Call *call) {
  Selection selection = selector->selection;
  if (selection.by_row) {
    selection.columns += call->row * selection.rows * selection.terms;
    selection.weights += call->row * selection.rows * selection.terms;
  }
  return selection;
}

static size_t selector_work(const Function *f, size_t count) {
  const Function *source = ((const Selector *)f)->source;
  if (!source)
    return 0;
  return size_add(padded(size_mul(source->outputs, count)), source->kind->work(source, count));
}

/* The source's outputs come first in the workspace. */
static Call source_call(const Function *source, const Call *call, size_t count) {
  Call inner = *call;
  inner.work += padded(source->outputs * count);
  return inner;
}

static void selector_value(const Function *f, const Call *call, size_t count, const double *x,
                           double *y) {
  const Selector *selector = (const Selector *)f;
  const Function *source = selector->source;
  Selection selection = selection_for(selector, call);
  if (source) {
    Call inner = source_call(source, call, count);
    source->kind->value(source, &inner, count, x, call->work);
  }
  select_rows(&selection, count, source ? call->work : x, y);
}

static void selector_tangent(const Function *f, const Call *call, const double *x, size_t count,
                             const double *dx, const double *dp, double *dy) {
  const Selector *selector = (const Selector *)f;
  const Function *source = selector->source;
  Selection selection = selection_for(selector, call);
  if (source) {
    Call inner = source_call(source, call, count);
    source->kind->tangent(source, &inner, x, count, dx, dp, call->work);
  }
  select_rows(&selection, count, source ? call->work : dx, dy);
}

static void selector_adjoint(const Function *f, const Call *call, const double *x,
                             const double *y_bar, double *x_bar, double *p_bar) {
  const Selector *selector = (const Selector *)f;
  const Function *source = selector->source;
  Selection selection = selection_for(selector, call);
  if (!source) {
    add_transposed(&selection, y_bar, x_bar);
    return;
  }
  Call inner = source_call(source, call, 1);
  vector_zero(source->outputs, call->work);
  add_transposed(&selection, y_bar, call->work);
  source->kind->adjoint(source, &inner, x, call->work, x_bar, p_bar);
}

const Function *linear_selection(Context *context, size_t state_size, const Function *source,
                                 Selection selection) {
  static const FunctionKind kind = {.work = selector_work,
                                    .value = selector_value,
                                    .tangent = selector_tangent,
                                    .adjoint = selector_adjoint};
  Selector *selector = NEW(context, Selector, 1);
  if (!selector)
    return NULL;
  *selector = (Selector){{.kind = &kind,
                          .inputs = state_size,
                          .outputs = selection.rows,
                          .affine = !source || source->affine,
                          .kinked = source && source->kinked},
                         source,
                         selection};
  return &selector->function;
}

typedef struct {
  Function function;
  const double *matrix;
} Dense;

static size_t dense_work(const Function *f, size_t count) {
  (void)f, (void)count;
  return 0;
}

static void dense_value(const Function *f, const Call *call, size_t count, const double *x,
                        double *y) {
  (void)call;
  matrix_multiply(f->outputs, f->inputs, count, ((const Dense *)f)->matrix, x, 0, y);
}

static void dense_tangent(const Function *f, const Call *call, const double *x, size_t count,
                          const double *dx, const double *dp, double *dy) {
  (void)x, (void)dp;
  dense_value(f, call, count, dx, dy);
}

static void dense_adjoint(const Function *f, const Call *call, const double *x, const double *y_bar,
                          double *x_bar, double *p_bar) {
  (void)call, (void)x, (void)p_bar;
  matrix_multiply_transposed(f->inputs, f->outputs, 1, ((const Dense *)f)->matrix, y_bar, 1, x_bar);
}

const Function *linear_matrix(Context *context, size_t state_size, size_t rows,
                              const double *matrix) {
  static const FunctionKind kind = {
      .work = dense_work, .value = dense_value, .tangent = dense_tangent, .adjoint = dense_adjoint};
  Dense *dense = NEW(context, Dense, 1);
  if (!dense)
    return NULL;
  *dense = (Dense){{.kind = &kind, .inputs = state_size, .outputs = rows, .affine = true}, matrix};
  return &dense->function;
}
