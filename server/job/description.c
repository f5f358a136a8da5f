/* What a job says about itself, and what reading it has shown. */
#include <math.h>
#include <string.h>

#include "job/parts.h"
#include "util/json.h"

enum { LONGEST_NAME = 1000, LONGEST_DESCRIPTION = 100000, MOST_LABELS = 100 };

static void check_added(Job *job, bool added) {
  if (!added)
    context_fail(&job->context, STATUS_TOO_LARGE, "the system has no room for the job");
}

static bool append_text(cJSON *description, const char *key, const char *text) {
  cJSON *list = cJSON_GetObjectItemCaseSensitive(description, key);
  for (const cJSON *item = list->child; item; item = item->next)
    if (strcmp(item->valuestring, text) == 0)
      return true;
  return cJSON_AddItemToArray(list, cJSON_CreateString(text));
}

static const char *keep_warning(void *self, const Item *item) {
  Job *job = self;
  bool kept = item->kind != ITEM_TEXT || append_text(job->description, "warnings", item->text);
  return kept ? NULL : "out of memory";
}

bool description_open(Job *job) {
  job->warning_keeper = (Report){.put = keep_warning, .self = job};
  job->description = cJSON_CreateObject();
  return cJSON_AddArrayToObject(job->description, "files") &&
         cJSON_AddArrayToObject(job->description, "warnings");
}

void describe_text(Job *job, const char *key, const char *text) {
  check_added(job, cJSON_AddStringToObject(job->description, key, text));
}

static void describe_number(Job *job, const char *key, double number) {
  check_added(job, cJSON_AddNumberToObject(job->description, key, number));
}

void describe_file(Job *job, const char *base_name) {
  check_added(job, append_text(job->description, "files", base_name));
}

static bool check_text(Reader *reader, const cJSON *json, size_t longest) {
  if (!cJSON_IsString(json))
    return fault_type(reader, json, "a string");
  return strlen(json->valuestring) <= longest ||
         fault(reader, json, "the text is past the limit of %zu bytes", longest);
}

static void read_labels(Reader *reader, const cJSON *json, Job *job) {
  size_t count;
  if (!json || !check_names(reader, json, &count))
    return;
  if (count > MOST_LABELS) {
    fault(reader, json, "%zu labels are past the limit of %d", count, MOST_LABELS);
    return;
  }
  cJSON *labels = cJSON_AddObjectToObject(job->description, "labels");
  check_added(job, labels);
  for (const cJSON *label = json->child; label; label = label->next) {
    if (!*label->string || strlen(label->string) > LONGEST_NAME)
      fault(reader, label, "a label's key has 1 to %d bytes", LONGEST_NAME);
    else if (check_text(reader, label, LONGEST_NAME))
      check_added(job, cJSON_AddStringToObject(labels, label->string, label->valuestring));
  }
}

void read_metadata(Reader *reader, const cJSON *root, Job *job) {
  const cJSON *name = member(root, "name"), *about = member(root, "description");
  if (name && check_text(reader, name, LONGEST_NAME) && read_text(reader, name, &job->name))
    describe_text(job, "name", job->name);
  if (about && check_text(reader, about, LONGEST_DESCRIPTION))
    describe_text(job, "description", about->valuestring);
  read_labels(reader, member(root, "labels"), job);

  const cJSON *priority = member(root, "priority"), *timeout = member(root, "timeout_seconds");
  double number = 0;
  if (priority && read_integer(reader, priority, -INT32_MAX, INT32_MAX, &number))
    describe_number(job, "priority", number);
  if (timeout && read_positive(reader, timeout, &job->timeout))
    describe_number(job, "timeout_seconds", job->timeout);

  const cJSON *version = member(root, "version"), *schema = member(root, "$schema");
  if (version && read_number(reader, version, &number) && number != 1)
    fault(reader, version, "this assimd reads version 1 of the job format");
  if (schema)
    check_text(reader, schema, LONGEST_NAME);
  accept_status(reader, root);
}

void describe_sizes(Job *job) {
  const Problem *problem = &job->problem;
  describe_number(job, "state_size", (double)problem->model->size);
  describe_number(job, "steps", (double)problem->window.steps);
  describe_number(job, "observations", (double)view_present_count(job->task.view));
  describe_number(job, "estimated_parameters", (double)job->task.view->estimated_count);
  describe_number(job, "solver_bytes", ceil(job->solver_bytes));
  double most =
      fmin(job->solver_bytes + solve_reserve(job->method, &job->task), (double)job->task.budget);
  describe_number(job, "memory_bytes", ceil(most) + (double)job->context.bytes);
}

void job_fault_text(Buffer *text, const cJSON *fault) {
  const char *pointer = json_text(fault, "pointer");
  buffer_format(text, "%s%s%s", pointer, *pointer ? ": " : "", json_text(fault, "detail"));
}

const cJSON *job_description(const Job *job) {
  return job->description;
}
