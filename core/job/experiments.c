/* The job's `experiments`. Each is read as the job with some parts replaced, and takes the model
 * that is compiled already if it has the same window, inputs and events. */
#include <string.h>

#include "job/groups.h"
#include "job/parts.h"
#include "problem/experiments.h"

enum { MOST_EXPERIMENTS = 100000 };

typedef struct {
  Reader *reader;
  Job *job;
  Problem shared; /* what is read before any experiment */
  Problem *problems;
  size_t count;
  NameList names;
  Groups groups;
  Model *model; /* of the job's own parts; NULL until an experiment has used them */
  ModelSpec spec;
} Series;

static const struct {
  const char *key;
  EntryPart part;
  bool in_model;
} PARTS[] = {{"window", ENTRY_WINDOW, false},
             {"background", ENTRY_BACKGROUND, false},
             {"observations", ENTRY_OBSERVATIONS, false},
             {"inputs", ENTRY_INPUTS, true},
             {"events", ENTRY_EVENTS, true}};

static unsigned parts_stated(const Value *entry) {
  unsigned parts = 0;
  for (size_t i = 0; i < COUNT_OF(PARTS); i++)
    parts |= member(entry, PARTS[i].key) ? PARTS[i].part : 0;
  return parts;
}

static bool list_replacements(Reader *reader, const Value *json, Replacement **all, size_t *count) {
  if (!check_names(reader, json, count) ||
      !(*all = READER_NEW(reader, reader->root, Replacement, *count)))
    return false;
  bool good = true;
  Replacement *next = *all;
  for (const Value *item = json ? json->child : NULL; item; item = item->next, next++) {
    *next = (Replacement){.name = item->key, .text = text_of(item)};
    good &= next->text || (is_number(item) ? read_finite(reader, item, &next->number)
                                           : fault_type(reader, item, "a number or an expression"));
  }
  return good;
}

static bool list_columns(Series *s, Replacement **all, size_t *count) {
  Reader *reader = s->reader;
  const Value *parameters = member(member(reader->root, "model"), "parameters");
  const Value *stream = first_item(member(reader->root, "observations"));
  if (!(*all = READER_NEW(reader, reader->root, Replacement, s->job->model->parameter_count)))
    return false;
  for (const Value *item = parameters ? parameters->child : NULL; item; item = item->next) {
    if (!member(item, "column"))
      continue;
    Replacement *next = &(*all)[(*count)++];
    next->name = item->key;
    if (!groups_constant(reader, stream, member(item, "column"), s->job, &next->number))
      return false;
  }
  return true;
}

/* The model that is run, with the parameters of the one that is stated. */
static Model *with_hidden_states(Reader *reader, const Job *job, const Model *stated) {
  Model run = *job->problem.model;
  run.parameters = stated->parameters;
  run.map = stated->map;
  run.effects = stated->effects;
  Model *made = context_copy(reader->context, &run, 1, sizeof run);
  accept_status(reader, reader->root);
  return made;
}

static bool replace_parameters(Series *s, const Value *entry) {
  Reader *reader = s->reader;
  Replacement *all = NULL;
  size_t count = 0;
  bool good = entry ? list_replacements(reader, member(entry, "parameters"), &all, &count)
                    : list_columns(s, &all, &count);
  Model *model = good ? model_replace_parameters(reader->context, s->job->model, all, count) : NULL;
  const Value *place = reader->context->place[0] ? entry : member(reader->root, "model");
  context_free(reader->context, all);
  if (!accept_status(reader, place) || !good)
    return false;
  Job *job = s->job;
  Model *run = job->problem.model == job->model ? model : with_hidden_states(reader, job, model);
  job->problem.stated = job->model = model;
  return (job->problem.model = run);
}

/* What a model keeps of an open window is in its inputs and its events. */
static bool suits_every_window(const Job *job, bool was_open) {
  return !was_open || (job->model_type->keys & MODEL_EQUATIONS && !job->spec.input_count &&
                       !job->spec.event_count);
}

static bool find_model(Series *s, const ExperimentEntry *entry) {
  Reader *reader = s->reader;
  Job *job = s->job;
  bool is_jobs = !(entry->states & (ENTRY_WINDOW | ENTRY_INPUTS | ENTRY_EVENTS));
  bool has_totals = false;
  EACH_ITEM (stream, job_part(job, reader->root, "observations"))
    has_totals = has_totals || member(stream, "aggregate");
  job->compiled = is_jobs && !has_totals ? s->model : NULL;
  job->spec = job->compiled ? s->spec : (ModelSpec){0};
  reader->experiment = is_jobs ? NULL : entry->name;
  bool has_window = read_window(reader, job_part(job, reader->root, "window"), job);
  bool was_open = job->window_open;
  if (!read_window_and_model(reader, job, has_window))
    return false;
  if (job->compiled)
    return true;
  model_compile_effects(reader->context, job->model);
  if (is_jobs && !has_totals && !s->groups.splits_model && suits_every_window(job, was_open)) {
    s->model = job->model;
    s->spec = job->spec;
  }
  if (!(job->model_type->keys & MODEL_EQUATIONS))
    refuse_keys(reader, job->entry, WORDS("inputs", "events"), "this model has no equations");
  return accept_status(reader, member(reader->root, "model"));
}

/* A result has the first experiment's calendar. */
static bool keep_calendar(Series *s, ExperimentEntry *entry) {
  const Calendar *own = &s->job->calendar,
                 *first = entry->index ? s->problems->entry.calendar : own;
  if (own->dated != first->dated || own->unit_seconds != first->unit_seconds)
    return fault(s->reader, job_part(s->job, s->reader->root, "window"),
                 "the experiments' windows need one \"unit\", and all or none start at a date");
  entry->time_offset = own->dated ? (own->epoch - first->epoch) / own->unit_seconds : 0;
  entry->calendar = context_copy(s->reader->context, own, 1, sizeof *own);
  return accept_status(s->reader, s->reader->root);
}

static bool read_experiment(Series *s, const Value *json, size_t index) {
  Reader *reader = s->reader;
  Job *job = s->job;
  const Value *root = reader->root;
  if (!s->names.names)
    return false;
  ExperimentEntry entry = {
      .name = s->names.names[index], .index = index, .states = parts_stated(json)};
  job->entry = json;
  job->problem = s->shared;
  job->calendar = (Calendar){0};
  s->groups.current = index;
  if (!refuse_keys(reader, job_part(job, root, "background"), WORDS("from_job"),
                   "an experiment cannot start from another job") ||
      !find_model(s, &entry))
    return false;
  reader->experiment = entry.name;
  if (!replace_parameters(s, json) || !read_priors_and_streams(reader, job) ||
      reader->fault_count || !keep_calendar(s, &entry))
    return false;
  reader->experiment = NULL;
  job->problem.entry = entry;
  s->problems[index] = job->problem;
  problem_prepare(reader->context, &s->problems[index]);
  experiment_blame(reader->context, &s->problems[index]);
  return accept_status(reader, root);
}

static bool name_entry(Series *s, const Value *json, size_t index) {
  Reader *reader = s->reader;
  if (!check_keys(reader, json))
    return false;
  refuse_keys(reader, json, WORDS("by"), "it stands in place of the list");
  const Value *name = member(json, "name");
  if (name && !is_text(name))
    return fault_type(reader, name, "a string");
  size_t place = name_list_add(reader->context, &s->names,
                               name ? name->text : report_path("%zu", index + 1).text);
  return accept_status(reader, json) &&
         (place == index || fault(reader, name ? name : json, "another experiment has this name"));
}

static void warn_of_unused_parts(const Series *s) {
  const Value *root = s->reader->root;
  unsigned always = ~0U;
  for (size_t i = 0; i < s->count; i++)
    always &= s->problems[i].entry.states;
  for (size_t i = 0; i < COUNT_OF(PARTS); i++)
    if (always & PARTS[i].part &&
        member(PARTS[i].in_model ? member(root, "model") : root, PARTS[i].key))
      context_warn(s->reader->context,
                   "the job's \"%s\" is never used: every experiment has its own", PARTS[i].key);
}

static bool read_each(Series *s, const Value *json, const Value *list) {
  Reader *reader = s->reader;
  if (!s->count || s->count > MOST_EXPERIMENTS)
    return fault(reader, json, "there are %zu experiments, and a job takes 1 to %d", s->count,
                 MOST_EXPERIMENTS);
  if (!(s->problems = READER_NEW(reader, json, Problem, s->count)))
    return false;
  const Value *entry = list ? list->child : NULL;
  for (size_t i = 0; i < s->count; i++, entry = entry ? entry->next : NULL) {
    context_poll(reader->context);
    if (!accept_status(reader, json) || (entry && !name_entry(s, entry, i)) ||
        !read_experiment(s, entry, i))
      return false;
  }
  warn_of_unused_parts(s);
  s->job->calendar = *(const Calendar *)s->problems->entry.calendar;
  experiments_join(reader->context, s->problems, s->count, &s->job->problem);
  return accept_status(reader, reader->root);
}

static bool read_by_column(Series *s, const Value *json) {
  Reader *reader = s->reader;
  check_object(reader, json, WORDS("by"), NULL);
  const Value *by = required(reader, json, "by"),
              *streams = required(reader, reader->root, "observations");
  if (!by || !streams || !read_window(reader, member(reader->root, "window"), s->job))
    return false;
  bool good = groups_open(reader, by, streams, s->job, &s->groups);
  s->names = s->groups.values;
  s->count = s->names.count;
  good = good && read_each(s, json, NULL);
  groups_close(reader, &s->groups);
  return good;
}

bool read_experiments(Reader *reader, const Value *json, Job *job) {
  Series s = {.reader = reader, .job = job, .shared = job->problem};
  if (!refuse_keys(reader, reader->root, WORDS("twin"), "a twin has one truth, and no experiments"))
    return false;
  bool good = false;
  if (is_object(json)) {
    good = read_by_column(&s, json);
  } else if (is_list(json) && !packed_of(json)) {
    s.count = item_count(json);
    good = read_each(&s, json, json);
  } else {
    fault_type(reader, json, "a list of objects, or an object with \"by\"");
  }
  reader->experiment = NULL;
  job->entry = NULL;
  return good;
}
