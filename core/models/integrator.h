/* Turns a tendency dx/dt = f(x, p, t) into a model step, with the step's exact derivatives. */
#ifndef MODELS_INTEGRATOR_H
#define MODELS_INTEGRATOR_H

#include "models/model.h"

#define SUBSTEPS_OPTION                                                                            \
  {                                                                                                \
    .name = "substeps", .forms = OPTION_INTEGER, .min = 1, .max = 1e6, .fallback = 1,              \
    .help = "integrator steps in each window step"                                                 \
  }

typedef const Function *Integrator(Context *context, const Function *tendency, size_t substeps);

/* Classical fourth-order Runge-Kutta. It takes, in place of a tendency, an Euler step: its value is
 * call->base + call->length f(x), and its tangent is likewise added to that batch. */
Integrator integrator_rk4;
/* Takes, in place of a tendency, a whole substep from call->time over call->length. */
Integrator integrator_repeat;

/* Sets the model's step and its refinement, and marks it continuous. Returns it, or NULL. */
static inline Model *model_integrate(Context *context, Model *model, Integrator *integrator,
                                     const Function *tendency, size_t substeps) {
  model->step = integrator(context, tendency, substeps);
  model->refined = integrator(context, tendency, 2 * substeps);
  model->continuous = true;
  return context->status ? NULL : model;
}

#endif
