/* A state that does not change: the model of an analysis whose forecasts are made elsewhere. */
#include "base/vector.h"
#include "models/model.h"

static size_t work(const Function *f, size_t count) {
  (void)f, (void)count;
  return 0;
}

static void value(const Function *f, const Call *call, size_t count, const double *x, double *y) {
  (void)call;
  vector_copy(f->inputs * count, x, y);
}

static void tangent(const Function *f, const Call *call, const double *x, size_t count,
                    const double *dx, const double *dp, double *dy) {
  (void)x, (void)dp;
  value(f, call, count, dx, dy);
}

static void adjoint(const Function *f, const Call *call, const double *x, const double *y_bar,
                    double *x_bar, double *p_bar) {
  (void)call, (void)x, (void)p_bar;
  vector_add(f->inputs, 1, y_bar, x_bar);
}

static void inverse(const Function *f, const Call *call, const double *x, const double *from,
                    double *to) {
  (void)x;
  value(f, call, 1, from, to);
}

static Model *create(Context *context, const ModelSpec *spec) {
  static const FunctionKind identity = {.work = work,
                                        .value = value,
                                        .tangent = tangent,
                                        .adjoint = adjoint,
                                        .inverse_adjoint = inverse,
                                        .inverse_tangent = inverse};
  if (!spec->variable_count)
    context_reject(context, "/states", "this model needs at least one state");
  Model *model = model_new(context, spec, spec->variables, spec->variable_count, NULL, 0);
  Function *step = NEW(context, Function, 1);
  if (!step)
    return NULL;
  *step =
      (Function){.kind = &identity, .inputs = model->size, .outputs = model->size, .affine = true};
  model->step = step;
  model->continuous = model->unchanging = true;
  return model;
}

const ModelType model_none = {
    .name = "none",
    .summary = "a state that does not change, for analysing forecasts made elsewhere",
    .keys = MODEL_STATES,
    .create = create,
};
