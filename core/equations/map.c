/* A discrete-time model written as equations for x(k+1). */
#include "equations/equations.h"

static Model *create(Context *context, const ModelSpec *spec) {
  Compiler *compiler;
  Model *model = equations_read(context, spec, &compiler);
  if (!model)
    return NULL;
  model->step = expr_finish(compiler);
  model->kinked = model->step && model->step->kinked;
  return equations_complete(context, spec, model);
}

const ModelType model_map = {
    .name = "map",
    .summary = "your own equations for the state at the next step",
    .keys = MODEL_STATES | MODEL_EQUATIONS,
    .create = create,
};
