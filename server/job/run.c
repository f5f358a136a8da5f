/* Runs a job that has been read, into a packed result. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "diagnose/derivatives.h"
#include "job/host.h"
#include "program/program.h"

typedef struct {
  const JobHooks *hooks;
  double started;
  Buffer line;
  size_t next; /* the least number that a line may have, so that a poller misses none */
} Listener;

static void append_field(Buffer *line, const char *name, double value) {
  buffer_text(line, ",");
  buffer_json_string(line, name);
  buffer_text(line, ":");
  buffer_number(line, value);
}

static void tell_progress(void *self, const Progress *progress) {
  Listener *listener = self;
  Buffer *line = &listener->line;
  line->size = 0;
  size_t number = size_max(progress->iteration, listener->next);
  listener->next = number + 1;
  buffer_format(line, "{\"iteration\":%zu", number);
  append_field(line, "cost", progress->cost);
  append_field(line, "gradient_norm", progress->gradient_norm);
  append_field(line, "seconds", round((clock_seconds() - listener->started) * 1e6) / 1e6);
  for (size_t i = 0; i < COUNT_OF(progress->extra) && progress->extra[i].name; i++)
    append_field(line, progress->extra[i].name, progress->extra[i].value);
  buffer_text(line, "}");
  if (!line->failed)
    listener->hooks->progress(listener->hooks->listener, line->data);
}

static JobEnd solve_into(Job *job, const JobHooks *hooks, ResultWriter *writer) {
  Context *context = &job->context;
  Listener listener = {.hooks = hooks, .started = clock_seconds()};
  context->cancel = hooks->cancel;
  context->spare_cores = hooks->spare_cores;
  context->deadline = job->timeout ? listener.started + job->timeout : 0;
  context->monitor = hooks->progress ? tell_progress : NULL;
  context->listener = &listener;
  context->report = result_writer_report(writer);
  context->warnings = 0;
  allow_headroom(job);
  for (const cJSON *text = json_at(hosted(job)->description, "warnings")->child; text;
       text = text->next)
    context_warn(context, "%s", text->valuestring);

  bool converged = false;
  if (!context_poll(context) && !solve(context, job->method, &job->task, &converged))
    report_handover(job);
  context->monitor = NULL;
  context->listener = NULL;
  context->report = NULL;
  buffer_free(&listener.line);
  if (context->status == STATUS_STOPPED)
    return hooks->cancel && atomic_load(hooks->cancel) ? JOB_CANCELLED : JOB_TIMED_OUT;
  return context->status ? JOB_FAILED : converged ? JOB_CONVERGED : JOB_UNCONVERGED;
}

static JobOutcome failure(JobEnd end, const char *place, const char *cause) {
  JobOutcome outcome = {.end = end};
  snprintf(outcome.error, sizeof outcome.error, "%s%s%s", place, *place ? ": " : "", cause);
  return outcome;
}

JobOutcome job_run(Job *job, const JobHooks *hooks) {
  if (hosted(job)->awaits_parent)
    return failure(JOB_FAILED, "/background/from_job", "the result of that job is not at hand");
  if (hosted(job)->spent)
    return failure(JOB_FAILED, "", "a job runs only once");
  hosted(job)->spent = true;
  ResultFrame frame = {.name = job->name,
                       .dated = job->calendar.dated,
                       .epoch = job->calendar.epoch,
                       .unit_seconds = job->calendar.unit_seconds};
  ResultWriter *writer = result_writer_new(hooks->result, &frame);
  if (!writer)
    return failure(JOB_FAILED, "", "the system has no room for the result");
  JobOutcome outcome = {.end = solve_into(job, hooks, writer)};
  const char *fault = program_fault(job->spec.plugin_program);
  if (fault && outcome.end != JOB_CANCELLED) {
    outcome = failure(JOB_FAILED, "", fault);
  } else if (outcome.end == JOB_TIMED_OUT) {
    outcome = failure(outcome.end, "",
                      report_path("the job ran past its timeout_seconds of %g", job->timeout).text);
  } else if (job->context.status) {
    outcome = failure(outcome.end, job->context.place, job->context.message);
  } else {
    const char *cause = result_writer_finish(writer, &outcome.summary);
    if (cause)
      outcome =
          failure(JOB_FAILED, "", report_path("the result could not be kept: %s", cause).text);
  }
  result_writer_free(writer);
  return outcome;
}

static bool list_errors(cJSON *list, const char *pointer, const DerivativeErrors *errors) {
  cJSON *entry = cJSON_CreateObject();
  return cJSON_AddItemToArray(list, entry) && cJSON_AddStringToObject(entry, "pointer", pointer) &&
         cJSON_AddNumberToObject(entry, "tangent", errors->tangent) &&
         cJSON_AddNumberToObject(entry, "adjoint", errors->adjoint) &&
         cJSON_AddBoolToObject(entry, "passed", errors->passed);
}

cJSON *job_check_derivatives(Job *job, const char **error) {
  Context *context = &job->context;
  Mark mark = context_mark(context);
  size_t count = 1 + job->problem.stream_count;
  DerivativeErrors *errors = NEW(context, DerivativeErrors, count);
  bool checked = errors && !derivatives_check(context, job->task.view, errors);
  const char *fault = program_fault(job->spec.plugin_program);
  cJSON *list = checked && !fault ? cJSON_CreateArray() : NULL;
  for (size_t i = 0; list && i < count; i++)
    if (!list_errors(list, i ? report_path("/observations/%zu", i - 1).text : "/model",
                     &errors[i])) {
      cJSON_Delete(list);
      list = NULL;
    }
  *error = fault ? fault : context->status ? context->message : "out of memory";
  context_release(context, mark);
  return list;
}
