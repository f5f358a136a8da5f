/* A discrete-time model written as equations for x(k+1). */
#include "equations/equations.h"

static Model *create(Context *context, const ModelSpec *spec) {
  const Function *step;
  Model *model = equations_compile(context, spec, &step, NULL);
  if (model)
    model->step = step;
  return model;
}

const ModelType model_map = {
    .name = "map",
    .summary = "your own equations for the state at the next step",
    .keys = MODEL_STATES | MODEL_EQUATIONS,
    .create = create,
};
