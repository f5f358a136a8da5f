/* The job's `model`: a spec for its type's create(). */
#include <string.h>

#include "expr/expr.h"
#include "job/parts.h"

/* No method holds fewer state vectors, so a larger state is refused before any is filled. */
enum { FEWEST_STATE_VECTORS = 6 };

OptionTable model_options(const ModelType *type, Path *owner) {
  *owner = report_path("the model %s", type->name);
  return (OptionTable){.options = type->options, .count = type->option_count, .owner = owner->text};
}

static const ModelType *read_type(Reader *reader, const Value *json) {
  size_t count = 0;
  while (model_types[count])
    count++;
  const char **names = READER_NEW(reader, json, const char *, count + 1);
  for (size_t i = 0; names && i < count; i++)
    names[i] = model_types[i]->name;
  int choice = 0;
  return json && names && read_word(reader, json, names, &choice) ? model_types[choice] : NULL;
}

static bool read_type_options(Reader *reader, const Value *json, Job *job) {
  const ModelType *type = job->model_type;
  KeyList keys = bind_keys(json, type->keys);
  Path owner;
  OptionTable table = model_options(type, &owner);
  table.other_keys = keys.names;
  return read_options(reader, json, &table, job->spec.options);
}

static bool read_formula(Reader *reader, const Value *json, Formula *formula) {
  formula->name = keep_text(reader, json, json->key);
  double constant = 0;
  if (is_text(json))
    read_text(reader, json, &formula->text);
  else if (!is_number(json))
    fault_type(reader, json, "an expression in a string");
  else if (read_number(reader, json, &constant))
    formula->text = keep_text(reader, json, figure(constant).text);
  return formula->name && formula->text;
}

bool read_named_expressions(Reader *reader, const Value *json, const Formula **formulas,
                            size_t *count) {
  if (!check_names(reader, json, count))
    return false;
  Formula *next = READER_NEW(reader, json, Formula, *count);
  *formulas = next;
  bool good = next != NULL;
  for (const Value *item = json && next ? json->child : NULL; item; item = item->next)
    good &= read_formula(reader, item, next++);
  return good;
}

static bool read_equations(Reader *reader, const Value *json, ModelSpec *spec) {
  const Value *equations = required(reader, json, "equations");
  bool good = required(reader, json, "states") && equations;
  good &= read_named_expressions(reader, equations, &spec->equations, &spec->equation_count);
  return read_named_expressions(reader, member(json, "define"), &spec->definitions,
                                &spec->definition_count) &&
         good;
}

static bool check_state_size(Reader *reader, const Value *json, size_t size) {
  double least = (double)size * sizeof(double) * FEWEST_STATE_VECTORS;
  size_t limit = reader->context->byte_limit;
  if (limit && least > (double)limit)
    context_fail(
        reader->context, STATUS_TOO_LARGE,
        "a state of %zu numbers needs at least %.1f MB of memory, and the limit is %.1f MB", size,
        least / 1e6, (double)limit / 1e6);
  return accept_status(reader, json);
}

/* Whether any text below `json` has the name as a word. */
static bool mentions(const Value *json, const char *name) {
  bool found = json && json->text && expr_mentions(json->text, name);
  for (const Value *item = json ? json->child : NULL; item && !found; item = item->next)
    found = mentions(item, name);
  return found;
}

static void mark_parameters_in_errors(const Reader *reader, ModelSpec *spec) {
  static const char *const keys[] = {"observations", "background", "model_error", "output",
                                     "experiments"};
  for (Parameter *p = spec->parameters; p < spec->parameters + spec->parameter_count; p++)
    for (size_t k = 0; k < COUNT_OF(keys) && !context_stopped(reader->context); k++)
      p->in_errors = p->in_errors || mentions(member(reader->root, keys[k]), p->name);
}

static bool create_model(Reader *reader, const Value *json, Job *job) {
  const ModelSpec *spec = &job->spec;
  const Variable *last = spec->variable_count ? &spec->variables[spec->variable_count - 1] : NULL;
  if (last && !check_state_size(reader, json, size_add(last->offset, last->size)))
    return false;
  Model *model = job->model_type->create(reader->context, spec);
  const char *place = reader->context->place;
  bool in_entry =
      (strncmp(place, "/inputs", strlen("/inputs")) == 0 && member(job->entry, "inputs")) ||
      (strncmp(place, "/events", strlen("/events")) == 0 && member(job->entry, "events"));
  if (!accept_status(reader, in_entry ? job->entry : json) ||
      !check_state_size(reader, json, model->size))
    return false;
  job->problem.model = job->model = model;
  if (!add_totals(reader, job_part(job, reader->root, "observations"), job))
    job->model = NULL;
  return job->model;
}

bool read_model(Reader *reader, const Value *json, Job *job) {
  if (!json)
    return false;
  if (!is_object(json))
    return fault_type(reader, json, "an object");
  if (job->compiled)
    return (job->problem.model = job->model = job->compiled);
  const ModelType *type = job->model_type = read_type(reader, required(reader, json, "type"));
  if (!type)
    return false;
  ModelSpec *spec = &job->spec;
  spec->window = job->problem.window;
  bool good = read_type_options(reader, json, job);
  good &= read_parameters(reader, member(json, "parameters"), spec);
  if (good && !(type->keys & MODEL_EQUATIONS))
    mark_parameters_in_errors(reader, spec);
  if (type->keys & MODEL_STATES)
    good &= read_states(reader, member(json, "states"), spec);
  if (type->keys & MODEL_EQUATIONS) {
    good &= read_equations(reader, json, spec);
    good &= read_inputs(reader, job_part(job, json, "inputs"), job);
    good &= read_tables(reader, member(json, "tables"), job);
    good &= read_events(reader, job_part(job, json, "events"), job);
  }
  if (type->keys & MODEL_PLUGIN)
    good &= reader->host->read_plugin(reader, json, job);
  return good && create_model(reader, json, job);
}
