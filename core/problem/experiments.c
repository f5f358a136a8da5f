#include "problem/experiments.h"

#include <stdio.h>
#include <string.h>

#include "base/names.h"
#include "expr/expr.h"

/* What an expression of parameters may name: those, and the tables. */
static Model parameters_alone(const Model *model) {
  return (Model){.parameters = model->parameters,
                 .parameter_count = model->parameter_count,
                 .tables = model->tables,
                 .table_count = model->table_count,
                 .curves = model->curves ? model->curves + model->input_count : NULL};
}

static void add_output(Compiler *compiler, const char *place, const char *text) {
  Expression expression;
  if (!expr_parse(compiler, place, text, NULL, &expression))
    expr_output(compiler, place, &expression, NULL, 0);
}

/* The first parameter that an expression reads and that passes the test, or NULL. */
static const Parameter *find_read(Context *context, const Model *scope, const char *place,
                                  const char *text, bool (*passes)(const Parameter *)) {
  bool *reads = NEW(context, bool, scope->parameter_count);
  Compiler *compiler = expr_begin(context, scope);
  if (!compiler)
    return NULL;
  add_output(compiler, place, text);
  expr_note_reads(compiler, reads);
  const Parameter *found = NULL;
  bool compiled = !expr_abandon(compiler);
  for (size_t i = scope->parameter_count; compiled && i-- > 0;)
    found = reads[i] && passes(&scope->parameters[i]) ? &scope->parameters[i] : found;
  context_free(context, reads);
  return found;
}

static bool is_each(const Parameter *parameter) {
  return parameter->each;
}

static const ParameterMap *finish_map(Context *context, Compiler *compiler, const size_t *places) {
  ParameterMap map = {expr_finish(compiler), places};
  return context_copy(context, &map, 1, sizeof map);
}

static void add_effect(Context *context, const Model *scope, Compiler *compiler,
                       const Parameter *effect, const char *key, const char *text, double number) {
  Path place = member_place(member_place("/parameters", effect->name).text, key);
  const Parameter *own = text ? find_read(context, scope, place.text, text, is_each) : NULL;
  if (own)
    context_reject(context, place.text, "only shared parameters may appear here, and %s is not one",
                   own->name);
  add_output(compiler, place.text, text ? text : report_path("%.17g", number).text);
}

static const char *spread_key(const Parameter *effect) {
  return effect->prior == PRIOR_LOG_NORMAL ? "log_std" : "std";
}

Status model_compile_effects(Context *context, Model *model) {
  size_t count = 0;
  for (size_t i = 0; i < model->parameter_count; i++)
    count += model->parameters[i].value_text || model->parameters[i].std_text;
  if (!count)
    return context->status;
  Model scope = parameters_alone(model);
  size_t *places = NEW(context, size_t, 2 * count), *next = places;
  Compiler *compiler = expr_begin(context, &scope);
  for (size_t i = 0; compiler && i < model->parameter_count; i++) {
    const Parameter *effect = &model->parameters[i];
    if (!effect->value_text && !effect->std_text)
      continue;
    add_effect(context, &scope, compiler, effect, "value", effect->value_text, effect->value);
    add_effect(context, &scope, compiler, effect, spread_key(effect), effect->std_text,
               effect->std);
    *next++ = i;
    *next++ = i;
  }
  model->effects = compiler ? finish_map(context, compiler, places) : NULL;
  return context->status;
}

/* The outputs of a map at the stated values, which the caller releases. */
static const double *at_first_guess(Context *context, const Model *model, const ParameterMap *map) {
  double *values = context_doubles(context, model->parameter_count, 1);
  double *work = context_doubles(context, parameter_map_work(map, 1), 1);
  for (size_t i = 0; work && i < model->parameter_count; i++)
    values[i] = model->parameters[i].value;
  return work ? parameter_map_outputs(map, 1, values, work) : NULL;
}

static void set_effects(Context *context, Model *model) {
  const ParameterMap *map = model->effects;
  Mark mark = context_mark(context);
  const double *priors = at_first_guess(context, model, map);
  for (size_t i = 0; priors && i < map->function->outputs; i += 2) {
    Parameter *effect = &model->parameters[map->places[i]];
    effect->value = priors[i];
    effect->std = priors[i + 1];
    if (!isfinite(effect->value) || (effect->prior == PRIOR_LOG_NORMAL && effect->value <= 0))
      context_reject(context, "", "the \"value\" of %s is %g at the first guess", effect->name,
                     effect->value);
    if (!(effect->std > 0 && isfinite(effect->std)))
      context_reject(context, "", "the \"%s\" of %s is %g at the first guess, and must be above 0",
                     spread_key(effect), effect->name, effect->std);
  }
  context_release(context, mark);
}

static Parameter *find_fixed(Context *context, const Model *model, const char *name) {
  NearestName nearest = {.wanted = name};
  Path place = member_place("/parameters", name);
  for (Parameter *p = model->parameters; p < model->parameters + model->parameter_count; p++) {
    if (strcmp(p->name, name) != 0) {
      nearest_name_offer(&nearest, p->name);
      continue;
    }
    if (p->field)
      context_reject(context, place.text, "%s is a field, and only a number is replaced", name);
    else if (p->prior == PRIOR_FIXED)
      return p;
    context_reject(context, place.text, "%s is estimated, and only a fixed parameter is replaced",
                   name);
  }
  if (nearest.best)
    context_reject(context, place.text, "unknown parameter \"%.100s\"; the nearest is \"%s\"", name,
                   nearest.best);
  context_reject(context, place.text, "this model has no parameters");
  return NULL;
}

/* The expressions see the job's value of a replaced parameter as a definition, so that the map
 * reads none of the places that it writes. */
static Model hide_replaced(Context *context, const Model *model, const size_t *places,
                           size_t count) {
  Model scope = parameters_alone(model);
  Formula *stated = NEW(context, Formula, count);
  Path *texts = NEW(context, Path, 2 * count);
  scope.parameters =
      context_copy(context, model->parameters, model->parameter_count, sizeof(Parameter));
  for (size_t i = 0; i < count && !context->status; i++) {
    Parameter *parameter = &scope.parameters[places[i]];
    texts[2 * i] = report_path("%.17g", parameter->value);
    texts[2 * i + 1] = report_path("(%zu)", i);
    stated[i] = (Formula){parameter->name, texts[2 * i].text};
    parameter->name = texts[2 * i + 1].text;
  }
  scope.definitions = stated;
  scope.definition_count = count;
  return scope;
}

static void map_replacements(Context *context, const Model *model, const Replacement *replacements,
                             const size_t *places, size_t count, Model *made) {
  Model scope = hide_replaced(context, model, places, count);
  size_t *outputs = NEW(context, size_t, count), *next = outputs;
  Compiler *compiler = expr_begin(context, &scope);
  bool varies = false;
  for (size_t i = 0; compiler && i < count; i++) {
    const char *text = replacements[i].text;
    if (!text)
      continue;
    Path place = member_place("/parameters", replacements[i].name);
    Parameter *parameter = &made->parameters[ *next++ = places[i]];
    parameter->mapped = find_read(context, &scope, place.text, text, parameter_varies) != NULL;
    varies |= parameter->mapped;
    add_output(compiler, place.text, text);
  }
  const ParameterMap *map = compiler ? finish_map(context, compiler, outputs) : NULL;
  Mark mark = context_mark(context);
  const double *values = map ? at_first_guess(context, model, map) : NULL;
  for (size_t i = 0; values && outputs + i < next; i++) {
    Parameter *parameter = &made->parameters[outputs[i]];
    parameter->value = values[i];
    if (!isfinite(values[i]))
      context_reject(context, member_place("/parameters", parameter->name).text,
                     "this is not finite at the stated values");
  }
  context_release(context, mark);
  made->map = varies ? map : NULL;
}

Model *model_replace_parameters(Context *context, const Model *model,
                                const Replacement *replacements, size_t count) {
  Model *made = context_copy(context, model, 1, sizeof *made);
  Parameter *parameters =
      context_copy(context, model->parameters, model->parameter_count, sizeof *parameters);
  size_t *places = NEW(context, size_t, count);
  if (context->status)
    return NULL;
  made->parameters = parameters;
  bool has_expressions = false;
  for (size_t i = 0; i < count; i++) {
    Parameter *parameter = find_fixed(context, made, replacements[i].name);
    if (!parameter)
      return NULL;
    places[i] = (size_t)(parameter - parameters);
    parameter->value = replacements[i].number;
    has_expressions |= replacements[i].text != NULL;
  }
  if (has_expressions)
    map_replacements(context, model, replacements, places, count, made);
  context_free(context, places);
  if (made->effects && !context->status)
    set_effects(context, made);
  return context->status ? NULL : made;
}

Status experiments_join(Context *context, Problem *experiments, size_t count, Problem *whole) {
  const Problem *first = experiments;
  size_t streams = 0;
  for (const Problem *e = first; e < first + count; e++)
    streams = e->entry.states & ENTRY_OBSERVATIONS ? streams : e->stream_count;
  for (Problem *e = experiments; e < first + count; e++)
    if (e->entry.states & ENTRY_OBSERVATIONS) {
      e->entry.first_stream = streams;
      streams += e->stream_count;
    }
  Model *model = context_copy(context, first->model, 1, sizeof *model);
  if (!model)
    return context->status;
  model->event_count = 0;
  *whole = (Problem){.model = model,
                     .stated = first->stated,
                     .window = {.start = first->window.start, .dt = first->window.dt},
                     .model_error = first->model_error,
                     .cycle = first->cycle,
                     .output_std = first->output_std,
                     .experiments = experiments,
                     .experiment_count = count,
                     .distinct_streams = streams};
  return problem_prepare(context, whole);
}

void experiment_blame(Context *context, const Problem *experiment) {
  static const struct {
    EntryPart part;
    const char *above, *key;
  } parts[] = {{ENTRY_WINDOW, "", "/window"},
               {ENTRY_BACKGROUND, "", "/background"},
               {ENTRY_OBSERVATIONS, "", "/observations"},
               {ENTRY_INPUTS, "/model", "/inputs"},
               {ENTRY_EVENTS, "/model", "/events"}};
  const ExperimentEntry *entry = &experiment->entry;
  if (!entry->name || !context->status || context->status == STATUS_STOPPED)
    return;
  Context was = *context;
  Path place = report_path("%s", was.place);
  for (size_t i = 0; i < COUNT_OF(parts); i++) {
    Path part = report_path("%s%s", parts[i].above, parts[i].key);
    if (entry->states & parts[i].part && strncmp(was.place, part.text, strlen(part.text)) == 0)
      place = report_path("/experiments/%zu%s", entry->index, was.place + strlen(parts[i].above));
  }
  context_recover(context);
  context_fail(context, was.status, "in the experiment \"%.60s\": %s", entry->name, was.message);
  snprintf(context->place, sizeof context->place, "%s", place.text);
}

Path stream_place(const Problem *problem, size_t stream) {
  return problem->entry.states & ENTRY_OBSERVATIONS
             ? report_path("/experiments/%zu/observations/%zu", problem->entry.index, stream)
             : report_path("/observations/%zu", stream);
}
