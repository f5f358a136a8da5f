/* The background's `steady`. */
#include <string.h>

#include "job/parts.h"
#include "problem/experiments.h"
#include "problem/steady.h"

/* The model with the values that the job gives its parameters, which an experiment's own entry may
 * have replaced. */
static Model as_stated(Reader *reader, const Job *job) {
  Model model = *job->model;
  const ModelSpec *spec = &job->spec;
  model.map = model.effects = NULL;
  if (!is_list(member(reader->root, "experiments")))
    return model;
  model.parameters =
      context_copy(reader->context, model.parameters, model.parameter_count, sizeof(Parameter));
  for (size_t k = 0; model.parameters && k < model.parameter_count; k++)
    for (size_t j = 0; !model.parameters[k].field && j < spec->parameter_count; j++)
      if (strcmp(model.parameters[k].name, spec->parameters[j].name) == 0)
        model.parameters[k] = spec->parameters[j];
  return model;
}

static bool read_other_parameters(Reader *reader, const Value *owner, const Job *job,
                                  OtherParameters *other) {
  const Value *json = member(owner, "parameters");
  const Formula *formulas;
  if (!read_named_expressions(reader, json, &formulas, &other->count))
    return false;
  Replacement *replacements = NEW(reader->context, Replacement, other->count);
  size_t *places = NEW(reader->context, size_t, other->count);
  Model stated = as_stated(reader, job);
  for (size_t i = 0; !reader->context->status && i < other->count; i++) {
    replacements[i] = (Replacement){formulas[i].name, formulas[i].text};
    while (places[i] < stated.parameter_count &&
           strcmp(stated.parameters[places[i]].name, formulas[i].name) != 0)
      places[i]++;
  }
  other->places = places;
  other->model = model_replace_parameters(reader->context, &stated, replacements, other->count);
  return accept_status(reader, owner);
}

bool read_steady(Reader *reader, const Value *json, Job *job) {
  Background *background = &job->problem.background;
  bool wanted = is_object(json);
  if (!(wanted ? check_keys(reader, json) : read_flag(reader, json, &wanted)))
    return false;
  if (!wanted)
    return true;
  if (!background->mean)
    return fault(reader, json, "it needs \"mean\", from which the model settles");
  if (job->model->lacks_derivatives || job->model->differenced)
    return fault(reader, json, "it needs a model that has derivatives of its own");
  OtherParameters other = {0};
  if (member(json, "parameters") && !read_other_parameters(reader, json, job, &other))
    return false;
  background_settle(reader->context, job->model, other, background);
  return accept_status(reader, json);
}
