/* A continuous-time model written as equations for dx/dt. */
#include "equations/equations.h"
#include "expr/expr.h"
#include "models/implicit.h"
#include "models/integrator.h"

enum { SUBSTEPS, INTEGRATOR };
enum { RK4, IMPLICIT };

static const char *const integrators[] = {[RK4] = "rk4", [IMPLICIT] = "implicit", NULL};

static const Option options[] = {
    [SUBSTEPS] = SUBSTEPS_OPTION,
    [INTEGRATOR] = {.name = "integrator",
                    .forms = OPTION_CHOICE,
                    .choices = integrators,
                    .help = "classical Runge-Kutta, or an L-stable method for stiff equations"},
};

static Model *integrate_implicitly(Context *context, Model *model, const Function *tendency,
                                   size_t substeps) {
  size_t reach[2];
  expr_reach(tendency, reach);
  Band band;
  if (band_plan(context, model, reach, &band))
    return NULL;
  model->step = integrator_implicit(context, tendency, model->parameter_count, &band, substeps);
  model->refined =
      integrator_implicit(context, tendency, model->parameter_count, &band, 2 * substeps);
  model->continuous = true;
  return context->status ? NULL : model;
}

static Model *create(Context *context, const ModelSpec *spec) {
  Compiler *compiler;
  Model *model = equations_read(context, spec, &compiler);
  if (!model)
    return NULL;
  bool implicit = spec->options[INTEGRATOR].choice == IMPLICIT;
  bool unrolled = !implicit && expr_unroll_rk4(compiler);
  const Function *tendency = expr_finish(compiler);
  size_t substeps = (size_t)spec->options[SUBSTEPS].number;
  if (tendency && implicit)
    integrate_implicitly(context, model, tendency, substeps);
  else if (tendency)
    model_integrate(context, model, unrolled ? integrator_repeat : integrator_rk4, tendency,
                    substeps);
  model->kinked = tendency && tendency->kinked;
  return equations_complete(context, spec, model);
}

const ModelType model_ode = {
    .name = "ode",
    .summary = "your own differential equations",
    .keys = MODEL_STATES | MODEL_EQUATIONS,
    .options = options,
    .option_count = COUNT_OF(options),
    .create = create,
};
