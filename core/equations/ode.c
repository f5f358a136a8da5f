/* A continuous-time model written as equations for dx/dt. */
#include "equations/equations.h"
#include "equations/events.h"
#include "models/adaptive/adaptive.h"
#include "models/implicit.h"
#include "models/integrator.h"

enum { SUBSTEPS, INTEGRATOR, TOLERANCE };
enum { RK4, IMPLICIT, ADAPTIVE };

static const char *const integrators[] = {
    [RK4] = "rk4", [IMPLICIT] = "implicit", [ADAPTIVE] = "adaptive", NULL};

static const Option options[] = {
    [SUBSTEPS] = SUBSTEPS_OPTION,
    [INTEGRATOR] = {.name = "integrator",
                    .forms = OPTION_CHOICE,
                    .choices = integrators,
                    .help =
                        "classical Runge-Kutta, an L-stable method for stiff equations, or steps "
                        "with error control, which are the default in an open window"},
    [TOLERANCE] = {.name = "tolerance",
                   .forms = OPTION_NUMBER,
                   .min = 1e-13,
                   .max = 1e-2,
                   .fallback = 1e-8,
                   .help = "the adaptive integrator's error in a step, relative to each component"},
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

/* Frees the compiler. */
static const Function *integrate_adaptively(Context *context, const ModelSpec *spec, Model *model,
                                            Compiler *compiler) {
  Dynamics dynamics = {.model = model};
  const Expression *conditions = events_on_conditions(context, compiler, model, spec, &dynamics);
  if (!conditions) {
    expr_abandon(compiler);
    return NULL;
  }
  if (expr_finish_dynamics(compiler, conditions, &dynamics))
    return NULL;
  size_t reach[2];
  expr_reach(dynamics.tendency, reach);
  if (band_plan(context, model, reach, &dynamics.band))
    return NULL;
  return integrator_adaptive(context, &dynamics, spec->window.start,
                             spec->options[TOLERANCE].number);
}

static void warn_of_thresholds(Context *context, const Model *model, Compiler *compiler) {
  bool *has_slope = NEW(context, bool, model->parameter_count);
  if (!has_slope)
    return;
  expr_note_slopes(compiler, has_slope);
  for (size_t k = 0; k < model->parameter_count; k += parameter_size(&model->parameters[k]))
    if (model->step_reads[k] && !has_slope[k] && parameter_varies(&model->parameters[k]))
      context_warn(
          context,
          "the parameter \"%s\" acts in the equations only through a comparison or a jump, "
          "which fixed steps cannot place, so its estimate will be wrong; use "
          "\"integrator\": \"adaptive\"",
          model->parameters[k].name);
  context_free(context, has_slope);
}

/* A key that only one kind of integrator has chooses that kind. */
static int choose_integrator(Context *context, const ModelSpec *spec) {
  const OptionValue *given = spec->options;
  int choice = given[INTEGRATOR].choice;
  if (!given[INTEGRATOR].given && !given[SUBSTEPS].given &&
      (spec->open_window || given[TOLERANCE].given))
    choice = ADAPTIVE;
  if (choice == ADAPTIVE && given[SUBSTEPS].given)
    context_reject(context, "/substeps",
                   "the adaptive integrator chooses its own steps; it takes a \"tolerance\"");
  if (choice != ADAPTIVE && given[TOLERANCE].given)
    context_reject(
        context, "/tolerance",
        "only \"integrator\": \"adaptive\" has a tolerance; the others take \"substeps\"");
  return choice;
}

static Model *create(Context *context, const ModelSpec *spec);

static const Function *with_time_held(Context *context, const Model *model) {
  if (!model->adaptive) {
    ModelSpec spec = *model->spec;
    spec.event_count = 0;
    spec.options[SUBSTEPS].given = false;
    spec.options[TOLERANCE] = (OptionValue){.number = options[TOLERANCE].fallback};
    spec.options[INTEGRATOR] = (OptionValue){.given = true, .choice = ADAPTIVE};
    model = create(context, &spec);
  }
  return model ? adaptive_with_time_held(context, model->step) : NULL;
}

static Model *create(Context *context, const ModelSpec *spec) {
  int integrator = choose_integrator(context, spec);
  Compiler *compiler;
  Model *model = equations_read(context, spec, &compiler);
  if (!model)
    return NULL;
  model->with_time_held = with_time_held;
  model->spec = context_copy(context, spec, 1, sizeof *spec);
  if (integrator == ADAPTIVE) {
    model->step = integrate_adaptively(context, spec, model, compiler);
    model->continuous = model->adaptive = true;
    model->kinked = model->step && model->step->kinked;
    return equations_complete(context, spec, model);
  }
  warn_of_thresholds(context, model, compiler);
  bool implicit = integrator == IMPLICIT;
  bool unrolled = !implicit && expr_unroll_rk4(compiler);
  if (!implicit && !unrolled)
    expr_make_euler_step(compiler);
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
