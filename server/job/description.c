/* What a job says about itself, and what reading it has shown. */
#include <math.h>
#include <string.h>

#include "job/host.h"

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
  bool kept =
      item->kind != ITEM_TEXT || append_text(hosted(job)->description, "warnings", item->text);
  return kept ? NULL : "out of memory";
}

bool description_open(Job *job) {
  hosted(job)->warning_keeper = (Report){.put = keep_warning, .self = job};
  hosted(job)->description = cJSON_CreateObject();
  return cJSON_AddArrayToObject(hosted(job)->description, "files") &&
         cJSON_AddArrayToObject(hosted(job)->description, "warnings");
}

void describe_text(Job *job, const char *key, const char *text) {
  check_added(job, cJSON_AddStringToObject(hosted(job)->description, key, text));
}

static void describe_number(Job *job, const char *key, double number) {
  check_added(job, cJSON_AddNumberToObject(hosted(job)->description, key, number));
}

void describe_file(Job *job, const char *base_name) {
  check_added(job, append_text(hosted(job)->description, "files", base_name));
}

static void describe_metadata(Job *job, const Value *root) {
  for (const char *const *key = WORDS("name", "description", "priority", "timeout_seconds"); *key;
       key++) {
    const Value *value = member(root, *key);
    if (is_text(value))
      describe_text(job, *key, value->text);
    else if (value)
      describe_number(job, *key, value->number);
  }
  const Value *given = member(root, "labels");
  if (!given)
    return;
  cJSON *labels = cJSON_AddObjectToObject(hosted(job)->description, "labels");
  check_added(job, labels);
  for (const Value *label = given->child; label; label = label->next)
    check_added(job, cJSON_AddStringToObject(labels, label->key, label->text));
}

void describe_job(Job *job, const Value *root) {
  describe_metadata(job, root);
  describe_text(job, "method", job->method->name);
  describe_text(job, "model", job->model_type->name);
  const Problem *problem = &job->problem;
  describe_number(job, "state_size", (double)problem->model->size);
  size_t steps = problem->window.steps;
  for (size_t i = 0; i < problem->experiment_count; i++)
    steps += problem->experiments[i].window.steps;
  describe_number(job, "steps", (double)steps);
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
  return hosted(job)->description;
}
