/* What is special to a feed's job: its series, and whether it can be run in slices. */
#include <ctype.h>
#include <string.h>

#include "job/files.h"

enum { DEFAULT_HORIZON = 10000 };

static bool is_one_of(const char *word, const char *const *words) {
  while (word && *words && strcmp(word, *words) != 0)
    words++;
  return word && *words;
}

/* Counts the texts in a value, a list or an object, and notes them unless `names` is NULL. */
static size_t take_names(const Value *json, const char **names, size_t count) {
  if (is_text(json) && names)
    names[count] = json->text;
  count += is_text(json);
  for (const Value *item = json ? json->child : NULL; item; item = item->next)
    count = take_names(item, names, count);
  return count;
}

/* A job looks in its file to tell a column from an expression. A feed must know beforehand, and
 * goes by the names that the text uses. */
static bool is_expression(const Value *root, const Value *stream, const Value *json) {
  const Value *const scopes[] = {member(member(root, "model"), "parameters"),
                                 member(stream, "covariates")};
  EACH_ITEM (item, json) {
    const char *text = is_text(item) ? item->text : "";
    if (uses_word(text, "fitted") || (uses_word(text, "t") && strpbrk(text, "+*/^")))
      return true;
    for (size_t i = 0; i < COUNT_OF(scopes); i++)
      for (const Value *name = is_object(scopes[i]) ? scopes[i]->child : NULL; name;
           name = name->next)
        if (uses_word(text, name->key))
          return true;
  }
  return false;
}

#define ARGUMENT_KEYS "std", "variance", "dof", "dispersion", "trials"

static size_t take_columns(const Value *root, Series *series, const char **names) {
  const Value *json = series->json;
  size_t count = take_names(member(json, "values"), names, 0);
  if (runs_across(json) && names)
    names[0] = "";
  series->value_count = count = runs_across(json) ? 1 : count;
  count = take_names(member(json, "at"), names, count);
  series->place_count = count - series->value_count;
  count = take_names(member(json, "covariates"), names, count);
  series->varies_by_row = count > series->value_count;
  for (const char *const *key = WORDS(ARGUMENT_KEYS); *key; key++)
    if (names_columns(member(json, *key)) && !is_expression(root, json, member(json, *key)))
      count = take_names(member(json, *key), names, count);
  return count;
}

static bool describe_series(Reader *reader, const Value *json, bool is_input, Series *series) {
  const char *file = text_of(member(json, "file"));
  *series = (Series){.json = json, .is_input = is_input};
  if (!file)
    return fault_below(reader, json, "/file", "a feed's stream names the file that has its rows");
  if (!runs_across(json) && !names_columns(member(json, "time")))
    return fault_below(reader, json, "/time", "a feed's rows need a column of times");
  series->file = base_name(file);
  series->column_count = take_columns(reader->root, series, NULL);
  series->width = 1 + series->column_count + (is_input ? 0 : series->value_count);
  if (!series->value_count)
    return fault_below(reader, json, "/values", "expected the names of columns");
  series->columns = READER_NEW(reader, json, const char *, series->column_count);
  return series->columns && take_columns(reader->root, series, series->columns);
}

Series *list_series(Reader *reader, size_t *streams, size_t *count) {
  const Value *observations = member(reader->root, "observations");
  const Value *inputs = member(member(reader->root, "model"), "inputs");
  size_t most = *streams = item_count(observations);
  for (const Value *input = inputs ? inputs->child : NULL; input; input = input->next)
    most++;
  if (!*streams || most > MOST_NAMES) {
    fault_below(reader, reader->root, "/observations", "a feed has 1 to %d streams and inputs",
                MOST_NAMES);
    return NULL;
  }
  Series *series = READER_NEW(reader, reader->root, Series, most), *next = series;
  bool good = series != NULL;
  EACH_ITEM (stream, observations)
    good = series && describe_series(reader, stream, false, next++) && good;
  for (const Value *input = inputs && series ? inputs->child : NULL; input; input = input->next)
    if (member(input, "file"))
      good &= describe_series(reader, input, true, next++);
    else if (!member(input, "time"))
      good = fault_below(reader, input, "/time", "a feed's input needs times");
  *count = series ? (size_t)(next - series) : 0;
  return good ? series : NULL;
}

/* Whether any expression takes this input at another time. A false yes costs only time. */
static bool is_called(const Value *json, const char *name) {
  for (const char *at = text_of(json); at && *name && (at = strstr(at, name)); at++) {
    const char *after = at + strlen(name);
    while (isspace((unsigned char)*after))
      after++;
    if (*after == '(')
      return true;
  }
  for (const Value *item = json->child; item; item = item->next)
    if (is_called(item, name))
      return true;
  return false;
}

static void read_series(Reader *reader, const Job *job, Series *series) {
  const Value *json = series->json;
  TableQuery *query = &series->query;
  bind_keys(json, EVERY_MODEL);
  refuse_keys(reader, json, WORDS("select"), "a feed takes tables, not NetCDF files");
  refuse_keys(reader, json, WORDS("predicted"), "a feed makes its own predictions");
  for (const char *const *key = WORDS("at", "covariates"); *key; key++)
    for (const Value *item = member(json, *key) ? member(json, *key)->child : NULL; item;
         item = item->next)
      if (!is_text(item))
        fault(reader, item, "in a feed this is the name of a column");
  read_query(reader, json, NULL, job, query);
  query->may_be_empty = query->wants_lines = true;
  query->file = series->file;
  query->std_columns = series->columns + series->value_count;
  query->std_column_count = series->column_count - series->value_count;
  series->snap = is_true(member(json, "snap"));
  series->linear = is_one_of(text_of(member(json, "interpolation")), WORDS("linear"));
  series->delayed = series->is_input && json->key && is_called(reader->root, json->key);
  read_number(reader, member(json, "period"), &series->period);
}

static const Value *key_outside(const Value *object, const char *const *keys) {
  for (const Value *item = is_object(object) ? object->child : NULL; item; item = item->next)
    if (!is_one_of(item->key, keys) && !key_named(FILE_KEYS, item->key))
      return item;
  return NULL;
}

/* An error or a mean that is an expression, rather than numbers or a NetCDF variable. */
static const Value *expression_in(const Value *json) {
  if (!json || is_text(json))
    return json;
  for (const Value *item = member(json, "variable") ? NULL : json->child; item; item = item->next)
    if (!is_one_of(item->key, WORDS("correlation")) && expression_in(item))
      return item;
  return NULL;
}

static const char *method_name(const Value *root) {
  const Value *method = member(root, "method");
  return text_of(is_object(method) ? member(method, "name") : method);
}

bool keeps_its_error(const Value *root) {
  return is_one_of(method_name(root), WORDS("3dvar")) ||
         is_one_of(text_of(member(member(root, "cycle"), "covariance")), WORDS("fixed"));
}

bool steps_at_its_rows(const Value *root) {
  return is_one_of(text_of(member(member(root, "model"), "type")), WORDS("ode")) &&
         !member(member(root, "window"), "dt") && !member(root, "model_error");
}

/* A handover is a mean with a covariance or an ensemble. This finds anything whose past that may
 * not sum up. Keys are allowed by name, so that a new one is slow in a feed rather than wrong. */
static const Value *obstacle_to_resuming(const Value *root) {
  const Value *model = member(root, "model"), *method = member(root, "method");
  const Value *found[] = {
      key_outside(member(root, "background"), WORDS("mean", ERROR_KEYS, "correlation")),
      key_outside(member(root, "model_error"), WORDS(ERROR_KEYS, "correlation", "continuous")),
      expression_in(member(root, "background")),
      expression_in(member(root, "model_error")),
      expression_in(member(method, "inflation")),
      is_one_of(text_of(member(method, "parameters")), WORDS("marginal")) ? method : NULL,
      steps_at_its_rows(root) ? member(root, "window") : NULL};
  for (size_t i = 0; i < COUNT_OF(found); i++)
    if (found[i])
      return found[i];
  if (!member(root, "cycle") &&
      !is_one_of(method_name(root), WORDS("kalman_filter", "kalman_smoother", "3dvar", "enkf",
                                          "etkf", "letkf", "enks", "particle_filter")))
    return method ? method : root;
  const Value *parameters = member(model, "parameters");
  bool estimates = false;
  for (const Value *item = parameters ? parameters->child : NULL; item; item = item->next) {
    estimates |= is_object(item);
    if (is_object(item) && (keeps_its_error(root) ||
                            key_outside(item, WORDS("value", "std", "log_std", "min", "max", "size",
                                                    "boundary", "spacing", "correlation"))))
      return item;
  }
  EACH_ITEM (stream, member(root, "observations")) {
    const Value *key = key_outside(
        stream,
        WORDS("of", "indices", "positions", "matrix", "time", "values", "file", "snap", ERROR_KEYS,
              "correlation", "transform", "huber", "reject_beyond", "period", "name", "optional",
              "passive", "before_events", "at", "covariates", "distribution", ARGUMENT_KEYS));
    if (key)
      return key;
    /* An error that depends on a parameter makes the estimate marginal. */
    for (const char *const *name = WORDS(ARGUMENT_KEYS); estimates && *name; name++)
      if (is_expression(root, stream, member(stream, *name)))
        return member(stream, *name);
  }
  return NULL;
}

static void read_feed(Reader *reader, FeedJob *feed) {
  Value *root = reader->root, *window = member(root, "window");
  root->rule = &JOB_RULE;
  if (!check_keys(reader, root))
    return;
  bind_keys(member(root, "model") ? member(root, "model") : root, EVERY_MODEL);
  refuse_keys(reader, root, WORDS("twin", "sweep", "experiments"), "a feed cannot have this");
  refuse_keys(reader, member(root, "background"), WORDS("from_job"), "a feed has its own prior");
  if (!is_object(window)) {
    fault_below(reader, root, "/window", "a feed needs a window, to say where it starts");
    return;
  }
  if (!refuse_keys(reader, window, WORDS("steps", "end"), "a feed's window has no end") ||
      !set_number(reader, window, "steps", 0))
    return;
  Job job = {0};
  read_output(reader, member(root, "output"), &job);
  read_window(reader, window, &job);
  read_cycle(reader, member(root, "cycle"), &job);
  feed->calendar = job.calendar;
  feed->window = job.problem.window;
  /* The window of the estimate, and one before it to give that its prior as a cycle would. */
  feed->lookback = size_max(1, 2 * job.problem.cycle.steps);
  feed->horizon = DEFAULT_HORIZON;
  if (member(root, "feed") && check_keys(reader, member(root, "feed")))
    read_count(reader, member(member(root, "feed"), "horizon"), &feed->horizon);
  feed->series = list_series(reader, &feed->stream_count, &feed->series_count);
  for (size_t i = 0; feed->series && i < feed->series_count; i++)
    read_series(reader, &job, &feed->series[i]);
  const Value *obstacle = obstacle_to_resuming(root);
  if (obstacle == root)
    feed->cannot_resume = report_path("/method");
  else if (obstacle)
    value_pointer(obstacle, feed->cannot_resume.text, sizeof feed->cannot_resume.text);
}

JobCheck feed_job_open(FeedJob *feed, Bytes text, const JobSettings *settings) {
  *feed = (FeedJob){.context.byte_limit = settings->memory_bytes};
  if (text_to_utf8(&feed->context, text, &text))
    return job_refusal(JOB_UNREADABLE, "", "%s", feed->context.message);
  JobVerdict verdict = document_parse(&feed->document, text, settings);
  if (verdict != JOB_ACCEPTED)
    return job_refusal(verdict, "", "%s", feed->document.error);
  Reading input = {.tree = &feed->document.tree, .faults = cJSON_CreateArray()};
  Reader reader = {&feed->context, feed->document.tree.root, &(Host){list_fault}, &input};
  read_feed(&reader, feed);
  if (reader.fault_count && cJSON_GetArraySize(input.faults))
    return (JobCheck){reader.too_large ? JOB_TOO_LARGE : JOB_INVALID, input.faults};
  cJSON_Delete(input.faults);
  return (JobCheck){reader.fault_count ? JOB_TOO_LARGE : JOB_ACCEPTED, NULL};
}

void feed_job_close(FeedJob *feed) {
  document_free(&feed->document);
  context_close(&feed->context);
  *feed = (FeedJob){0};
}

Path feed_time_text(const FeedJob *feed, double time) {
  return time_text(&feed->calendar, time);
}
