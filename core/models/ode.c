/* A continuous-time model written as equations for dx/dt. */
#include "models/equations.h"
#include "models/integrator.h"

enum { SUBSTEPS, INTEGRATOR };

static const char *const integrators[] = {"rk4", NULL};

static const Option options[] = {
    [SUBSTEPS] = SUBSTEPS_OPTION,
    [INTEGRATOR] = {.name = "integrator",
                    .forms = OPTION_CHOICE,
                    .choices = integrators,
                    .help = "classical Runge-Kutta, or an L-stable method for stiff equations"},
};

static Model *create(Context *context, const ModelSpec *spec) {
  const Function *tendency;
  Model *model = equations_compile(context, spec, &tendency);
  if (!model)
    return NULL;
  return model_integrate(context, model, integrator_rk4, tendency,
                         (size_t)spec->options[SUBSTEPS].number);
}

const ModelType model_ode = {
    .name = "ode",
    .summary = "your own differential equations",
    .keys = MODEL_STATES | MODEL_EQUATIONS,
    .options = options,
    .option_count = COUNT_OF(options),
    .create = create,
};
