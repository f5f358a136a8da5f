/* Reads a job part by part. A part at fault stops only the checks that depend on it. */
#include <stdlib.h>

#include "base/parallel.h"
#include "job/parts.h"

static bool read_parts(Reader *reader, const cJSON *root, Job *job) {
  if (!check_object(reader, root,
                    WORDS("model", "window", "background", "observations", "model_error", "method",
                          "output", "twin", "cycle", "name", "description", "labels", "priority",
                          "timeout_seconds", "version", "$schema"),
                    NULL))
    return false;
  const cJSON *model = required(reader, root, "model"), *window = required(reader, root, "window");
  const cJSON *background = required(reader, root, "background");
  const cJSON *observations = required(reader, root, "observations");
  read_metadata(reader, root, job);
  bool good = read_output(reader, member(root, "output"), job);
  bool has_window = read_window(reader, window, job);
  good &= read_method(reader, member(root, "method"), job);
  good &= read_cycle(reader, member(root, "cycle"), job);
  job->window_unknown = !has_window;
  if (!has_window)
    job->problem.window = (Window){.dt = 1};
  good &= read_model(reader, model, job);
  good &= read_twin(reader, member(root, "twin"), job);
  good &= read_background(reader, background, job);
  good &= read_model_error(reader, member(root, "model_error"), job);
  good &= read_streams(reader, observations, job);
  return good && has_window;
}

static void plan_run(Reader *reader, Job *job, const View *view) {
  Context *context = &job->context;
  size_t limit = context->byte_limit = reader->settings->memory_bytes;
  job->task = (Task){.view = view,
                     .options = job->options,
                     .budget = limit ? limit - context->bytes : SIZE_MAX,
                     .threads = parallel_width(context)};
  if (!solve_check(context, job->method, &job->task, &job->solver_bytes) &&
      !(job->solver_bytes <= (double)job->task.budget))
    context_fail(context, STATUS_TOO_LARGE,
                 "the job needs about %.1f MB of memory, and the limit is %.1f MB",
                 (job->solver_bytes + (double)context->bytes) / 1e6, (double)limit / 1e6);
  if (context->status == STATUS_OK) {
    warn_of_shared_observations(job);
    describe_sizes(job);
  }
  accept_status(reader, reader->document.root);
}

static JobVerdict read_document(Reader *reader, Job *job) {
  const cJSON *root = reader->document.root;
  bool read = load_file_arrays(reader, job) && read_parts(reader, root, job);
  free_file_arrays(reader);
  if (read) {
    warn_of_unread_uploads(reader);
    problem_prepare(&job->context, &job->problem);
    const View *view = view_new(&job->context, &job->problem);
    if (accept_status(reader, root))
      plan_run(reader, job, view);
  }
  accept_status(reader, root);
  if (reader->too_large)
    return JOB_TOO_LARGE;
  if (reader->fault_count)
    return JOB_INVALID;
  if (job->task.view)
    return JOB_ACCEPTED;
  fault(reader, member(member(root, "model"), "name"), "this process does not load plugins");
  return JOB_NEEDS_PLUGIN;
}

static JobVerdict read_source(Reader *reader, Job *job) {
  /* Converted text is not kept with the job, so it has a context of its own. */
  Context scratch = {.byte_limit = reader->settings->memory_bytes};
  Bytes text;
  JobVerdict verdict;
  if (text_to_utf8(&scratch, reader->source->text, &text)) {
    verdict = scratch.status == STATUS_TOO_LARGE ? JOB_TOO_LARGE : JOB_UNREADABLE;
    fault(reader, NULL, "%s", scratch.message);
  } else {
    verdict = document_parse(&reader->document, text, reader->settings);
    if (verdict == JOB_ACCEPTED)
      verdict = read_document(reader, job);
    else
      fault(reader, NULL, "%s", reader->document.error);
  }
  document_free(&reader->document);
  buffer_free(&reader->paths);
  context_close(&scratch);
  return verdict;
}

JobVerdict job_read(const JobSource *source, const JobSettings *settings, Job **job,
                    cJSON **faults) {
  Job *read = calloc(1, sizeof *read);
  Reader reader = {.source = source, .settings = settings, .faults = cJSON_CreateArray()};
  JobVerdict verdict = JOB_TOO_LARGE;
  if (read && reader.faults && description_open(read)) {
    read->context = (Context){.byte_limit = settings->reading_bytes ? settings->reading_bytes
                                                                    : settings->memory_bytes,
                              .threads = settings->threads,
                              .cancel = settings->cancel,
                              .report = &read->warning_keeper};
    if (settings->reading_seconds > 0)
      read->context.deadline = clock_seconds() + settings->reading_seconds;
    reader.context = &read->context;
    verdict = read_source(&reader, read);
    if (verdict != JOB_ACCEPTED && context_stopped(&read->context)) {
      /* Every part that was read after the stop has left a false fault. */
      cJSON_Delete(reader.faults);
      reader = (Reader){.faults = cJSON_CreateArray()};
      fault(&reader, NULL, "the job was stopped while it was being read");
      verdict = JOB_TOO_LARGE;
    }
    read->context.deadline = 0;
  }
  if (verdict != JOB_ACCEPTED) {
    job_free(read);
    read = NULL;
  }
  if (reader.faults && !reader.faults->child) {
    cJSON_Delete(reader.faults);
    reader.faults = NULL;
  }
  *job = read;
  *faults = reader.faults;
  return verdict;
}

void job_free(Job *job) {
  if (!job)
    return;
  context_close(&job->context);
  cJSON_Delete(job->description);
  free(job);
}
