#include "models/model.h"

extern const ModelType model_linear, model_lorenz63, model_lorenz96, model_burgers, model_qg,
    model_ode, model_map, model_plugin, model_none;

const ModelType *const model_types[] = {
    &model_linear, &model_lorenz63, &model_lorenz96, &model_burgers, &model_qg,
    &model_ode,    &model_map,      &model_plugin,   &model_none,    NULL,
};
