#include "models/model.h"

const ModelType *const model_types[] = {
    NULL,
};
