#include "equations/equations.h"

#include <string.h>

#include "base/names.h"
#include "equations/events.h"

static void refuse_stray(Context *context, const Model *model, const char *place,
                         const char *name) {
  NearestName nearest = {.wanted = name};
  for (size_t i = 0; i < model->variable_count; i++)
    nearest_name_offer(&nearest, model->variables[i].name);
  context_reject(context, place, "\"%.100s\" is not a state; the nearest is \"%s\"", name,
                 nearest.best);
}

Status equations_output(Context *context, Compiler *compiler, const Model *model, const char *place,
                        const Formula *formulas, size_t count, bool partial) {
  const char **texts = NEW(context, const char *, model->variable_count);
  for (size_t i = 0; !context->status && i < count; i++) {
    const char *name = formulas[i].name;
    const Variable *variable = expr_variable(compiler, name);
    if (!variable)
      refuse_stray(context, model, member_place(place, name).text, name);
    else if (texts[variable - model->variables])
      context_reject(context, member_place(place, name).text, "\"%s\" has two equations", name);
    else
      texts[variable - model->variables] = formulas[i].text;
  }
  for (size_t i = 0; !context->status && !partial && i < model->variable_count; i++)
    if (!texts[i])
      context_reject(context, place, "the state \"%s\" has no equation", model->variables[i].name);
  for (size_t i = 0; !context->status && i < model->variable_count; i++) {
    const Variable *variable = &model->variables[i];
    Path own = member_place(place, variable->name);
    Expression side;
    expr_parse(compiler, own.text, texts[i] ? texts[i] : variable->name, variable, &side);
    expr_output(compiler, own.text, &side, NULL, 0);
  }
  context_free(context, (void *)texts);
  return context->status;
}

Model *equations_read(Context *context, const ModelSpec *spec, Compiler **compiler) {
  if (!spec->variable_count)
    context_reject(context, "/states", "this model needs at least one state");
  Model *model = model_new(context, spec, spec->variables, spec->variable_count, NULL, 0);
  bool *reads = NEW(context, bool, spec->parameter_count);
  *compiler = reads ? expr_begin(context, model) : NULL;
  if (!*compiler)
    return NULL;
  model->step_reads = reads;
  if (expr_check_names(*compiler) || !(model->scope = expr_keep_scope(*compiler)) ||
      equations_output(context, *compiler, model, "/equations", spec->equations,
                       spec->equation_count, false)) {
    expr_abandon(*compiler);
    return NULL;
  }
  expr_note_reads(*compiler, reads);
  return model;
}

Model *equations_complete(Context *context, const ModelSpec *spec, Model *model) {
  if (context->status == STATUS_INVALID && !context->place[0])
    strcpy(context->place, "/equations");
  if (context->status || events_compile(context, model, spec->events, spec->event_count))
    return NULL;
  return model;
}
