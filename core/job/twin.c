/* The job's `twin`, and the model of its truth. */
#include <math.h>
#include <string.h>

#include "base/names.h"
#include "job/parts.h"

static bool read_true_field(Reader *reader, const Value *json, Parameter *points) {
  const double *values = read_field_values(reader, json, &points->field->variable, 0);
  for (size_t i = 0; values && i < parameter_size(points); i++)
    points[i].value = values[i];
  return values;
}

static bool read_true_value(Reader *reader, const Value *json, ModelSpec *spec) {
  NearestName nearest = {.wanted = json->key};
  for (Parameter *p = spec->parameters; p < spec->parameters + spec->parameter_count; p++)
    if (strcmp(p->name, json->key) == 0) {
      if (p->field)
        return read_true_field(reader, json, p);
      *p = (Parameter){
          .name = p->name, .min = -INFINITY, .max = INFINITY, .in_errors = p->in_errors};
      return read_number(reader, json, &p->value);
    }
  for (size_t i = 0; i < spec->parameter_count && reader->fault_count <= MOST_FAULTS;
       i += parameter_size(&spec->parameters[i]))
    nearest_name_offer(&nearest, spec->parameters[i].name);
  if (!nearest.best)
    return fault(reader, json, "this model has no parameters");
  return fault(reader, json, "unknown parameter \"%.100s\"; the nearest is \"%s\"", json->key,
               nearest.best);
}

static bool read_true_spec(Reader *reader, const Value *json, const Job *job, ModelSpec *spec) {
  const Value *values = member(json, "parameters"), *options = member(json, "model");
  *spec = job->spec;
  spec->parameter_count = job->model->parameter_count;
  spec->parameters = context_copy(reader->context, job->model->parameters, spec->parameter_count,
                                  sizeof(Parameter));
  size_t count;
  if (!accept_status(reader, json) || !check_names(reader, values, &count))
    return false;
  bool good = true;
  for (const Value *item = values ? values->child : NULL; item; item = item->next)
    good &= read_true_value(reader, item, spec);
  Path owner;
  OptionTable table = model_options(job->model_type, &owner);
  /* The job's steps and tolerance belong to its own integrator. */
  for (size_t i = 0; member(options, "integrator") && i < table.count; i++)
    spec->options[i].given = false;
  return (!options || read_option_changes(reader, options, &table, spec->options)) && good;
}

static bool create_truth(Reader *reader, const Value *json, Job *job) {
  ModelSpec *spec = READER_NEW(reader, json, ModelSpec, 1);
  if (!spec || !read_true_spec(reader, json, job, spec))
    return false;
  /* Whatever it would warn of, the job's own model has. */
  Context *context = reader->context;
  Audience audience = context_mute(context);
  const Model *truth = job->model_type->create(context, spec);
  context_unmute(context, audience);
  const Value *options = member(json, "model");
  bool of_parameter = strncmp(context->place, "/parameters", strlen("/parameters")) == 0;
  if (!accept_status(reader, options && !of_parameter ? options : json))
    return false;
  if (truth->size != job->problem.model->size)
    return fault(reader, options, "the truth's state has %zu numbers, and the model's %zu",
                 truth->size, job->model->size);
  job->problem.twin.model = truth;
  return true;
}

bool read_twin(Reader *reader, const Value *json, Job *job) {
  if (!json)
    return true;
  if (!check_keys(reader, json))
    return false;
  Twin *twin = &job->problem.twin;
  const Value *start = member(json, "start"), *burn_in = member(json, "burn_in");
  double seed = 0;
  bool good = read_number(reader, member(json, "seed"), &seed);
  *twin = (Twin){.present = true, .seed = (uint64_t)seed, .model = job->problem.model};
  good &= read_count(reader, member(json, "spin_up"), &twin->spin_up);
  good &= read_count(reader, burn_in, &twin->burn_in);
  if (!start && twin->spin_up)
    good &= refuse_keys(reader, json, WORDS("spin_up"), "it needs \"start\"");
  if (!job->model)
    return false;
  if (!job->window_unknown && twin->burn_in > job->problem.window.steps)
    good = fault(reader, burn_in, "the window has only %zu steps", job->problem.window.steps);
  if (start) {
    twin->start = read_vector(reader, start, model_layout(job->model), 0);
    good &= twin->start != NULL;
  }
  if (member(json, "parameters") || member(json, "model"))
    good &= create_truth(reader, json, job);
  return good;
}
