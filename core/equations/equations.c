#include "equations/equations.h"

#include <string.h>

#include "base/names.h"
#include "expr/expr.h"

static void refuse_stray(Context *context, const Model *model, const Formula *equation) {
  NearestName nearest = {.wanted = equation->name};
  for (size_t i = 0; i < model->variable_count; i++)
    nearest_name_offer(&nearest, model->variables[i].name);
  context_reject(context, member_place("/equations", equation->name).text,
                 "\"%.100s\" is not a state; the nearest is \"%s\"", equation->name, nearest.best);
}

/* The text of each variable's equation. */
static const char **match_equations(Context *context, const ModelSpec *spec, const Model *model,
                                    const Compiler *compiler) {
  const char **texts = NEW(context, const char *, model->variable_count);
  for (size_t i = 0; !context->status && i < spec->equation_count; i++) {
    const Formula *equation = &spec->equations[i];
    const Variable *variable = expr_variable(compiler, equation->name);
    if (!variable)
      refuse_stray(context, model, equation);
    else if (texts[variable - model->variables])
      context_reject(context, member_place("/equations", equation->name).text,
                     "\"%s\" has two equations", equation->name);
    else
      texts[variable - model->variables] = equation->text;
  }
  for (size_t i = 0; !context->status && i < model->variable_count; i++)
    if (!texts[i])
      context_reject(context, "/equations", "the state \"%s\" has no equation",
                     model->variables[i].name);
  return texts;
}

Model *equations_compile(Context *context, const ModelSpec *spec, const Function **sides,
                         bool *unrolled) {
  if (!spec->variable_count)
    context_reject(context, "/states", "this model needs at least one state");
  Model *model = model_new(context, spec, spec->variables, spec->variable_count, NULL, 0);
  Compiler *compiler = model ? expr_begin(context, model) : NULL;
  if (!compiler)
    return NULL;
  const char **texts =
      expr_check_names(compiler) ? NULL : match_equations(context, spec, model, compiler);
  if (!texts || context->status) {
    expr_abandon(compiler);
    return NULL;
  }
  model->scope = expr_keep_scope(compiler);
  for (size_t i = 0; i < model->variable_count; i++) {
    Path place = member_place("/equations", model->variables[i].name);
    Expression side;
    expr_parse(compiler, place.text, texts[i], &model->variables[i], &side);
    expr_output(compiler, place.text, &side, NULL, 0);
  }
  context_free(context, (void *)texts);
  if (unrolled)
    *unrolled = expr_unroll_rk4(compiler);
  *sides = expr_finish(compiler);
  if (context->status == STATUS_INVALID && !context->place[0])
    strcpy(context->place, "/equations");
  model->kinked = *sides && (*sides)->kinked;
  return *sides ? model : NULL;
}
