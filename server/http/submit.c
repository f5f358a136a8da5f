/* POST /v1/jobs and /v1/validate. */
#include <stdlib.h>
#include <string.h>

#include "http/multipart.h"
#include "http/routes.h"
#include "queue/admission.h"
#include "util/owner.h"

enum { MOST_FILES = 256, LONGEST_KEY = 255 };

typedef struct {
  Submission submission;
  Exchange *exchange;
  const char *content_type, *fault;
  bool too_many_files;
  JobFile files[MOST_FILES];
} Upload;

static void clear_upload(Exchange *exchange) {
  Upload *upload = exchange->state;
  for (size_t i = 0; i < upload->submission.source.file_count; i++)
    free((char *)upload->files[i].name);
  cJSON_Delete(upload->submission.check.report);
}

static const char *take_part(void *self, const Part *part) {
  Upload *upload = self;
  JobSource *source = &upload->submission.source;
  if (strcmp(part->name, "job") == 0) {
    if (source->text.data)
      return "two parts are named \"job\"";
    source->text = part->content;
    return NULL;
  }
  const char *name = *part->file_name ? part->file_name : part->name;
  for (size_t i = 0; i < source->file_count; i++) {
    const JobFile *other = &upload->files[i];
    if (strcmp(other->name, name) != 0)
      continue;
    bool same = other->content.size == part->content.size &&
                memcmp(other->content.data, part->content.data, part->content.size) == 0;
    return same ? NULL : "two different files have the same base name";
  }
  upload->too_many_files = source->file_count == MOST_FILES;
  if (upload->too_many_files)
    return "it is past the limit of 256 files";
  char *copy = strdup(name);
  if (!copy)
    return "out of memory";
  upload->files[source->file_count++] = (JobFile){copy, part->content};
  return NULL;
}

static void split_parts(Exchange *exchange) {
  Upload *upload = exchange->state;
  upload->fault = multipart_read(
      upload->content_type, (Bytes){exchange->body.data, exchange->body.size}, take_part, upload);
  if (!upload->fault && !upload->submission.source.text.data)
    upload->fault = "no part is named \"job\"";
}

static void refuse_full(Exchange *exchange) {
  respond_problem(exchange, 429, "The queue is full, with %zu jobs waiting (--max-queue).",
                  queue_stats(exchange->server->queue).queued);
}

/* The detail is the first fault, for clients that show nothing else. */
static void refuse_job(Exchange *exchange, const JobCheck *check) {
  int others = cJSON_GetArraySize(check->report) - 1;
  Buffer detail = {0};
  job_fault_text(&detail, check->report->child);
  if (others > 0)
    buffer_format(&detail, " (and %d more)", others);
  unsigned status = check->verdict == JOB_UNREADABLE  ? 400
                    : check->verdict == JOB_TOO_LARGE ? 413
                                                      : 422;
  respond_faults(exchange, status, detail.failed ? "" : detail.data, check->report);
  buffer_free(&detail);
}

static void respond_valid(Exchange *exchange, cJSON *description) {
  Buffer body = {0};
  body.failed = !cJSON_AddTrueToObject(description, "valid");
  buffer_json(&body, description);
  buffer_text(&body, "\n");
  respond(exchange, 200, JSON_TYPE, &body);
}

static void answer(Exchange *exchange) {
  const Submission *submission = &((Upload *)exchange->state)->submission;
  exchange_drop_body(exchange);
  switch (submission->admission) {
  case ADMITTED:
    if (submission->check_only) {
      respond_valid(exchange, submission->check.report);
      break;
    }
    exchange->id = submission->id;
    exchange_drop_state(exchange);
    response_header(exchange, "Location", "/v1/jobs/%s", exchange->id.text);
    respond_submitted(exchange);
    break;
  case REFUSED_JOB:
    refuse_job(exchange, &submission->check);
    break;
  case REFUSED_KEY:
    respond_problem(exchange, 409, "This Idempotency-Key belongs to job %s, a different request.",
                    submission->id.text);
    break;
  case REFUSED_FULL:
    refuse_full(exchange);
    break;
  case REFUSED_STORE:
    respond_store_error(exchange, submission->store_error);
    break;
  case REFUSED_UNAVAILABLE:
    respond_problem(exchange, 503, "The daemon is stopping, or short of memory.");
    break;
  }
}

static void decided(Submission *submission) {
  exchange_resume(OWNER_OF(submission, Upload, submission)->exchange);
}

static void submit(Exchange *exchange) {
  Upload *upload = exchange->state;
  if (upload->fault)
    respond_problem(exchange, upload->too_many_files ? 413 : 400, "The upload cannot be read: %s.",
                    upload->fault);
  else if (queue_submit(exchange->server->queue, &upload->submission))
    exchange_await(exchange, &upload->submission.cancel, answer);
  else
    respond_problem(exchange, 503, "The daemon is out of memory.");
}

/* Any content type but multipart means that the body is the job: `curl -d` calls it a form. */
static void receive(Exchange *exchange, const char *key, bool check_only) {
  Upload *upload = exchange_state(exchange, sizeof *upload, clear_upload);
  if (!upload)
    return;
  upload->exchange = exchange;
  upload->submission = (Submission){.source.files = upload->files,
                                    .idempotency_key = key,
                                    .check_only = check_only,
                                    .done = decided};
  upload->content_type = request_header(exchange, "Content-Type");
  if (is_multipart(upload->content_type)) {
    exchange_offload(exchange, split_parts, submit);
    return;
  }
  upload->submission.source.text =
      (Bytes){exchange->body.data ? exchange->body.data : "", exchange->body.size};
  submit(exchange);
}

void route_submit(Exchange *exchange) {
  const char *key = request_header(exchange, "Idempotency-Key");
  if (key && (!*key || strlen(key) > LONGEST_KEY))
    respond_problem(exchange, 400, "An Idempotency-Key has 1 to %d bytes.", LONGEST_KEY);
  else if (!key && queue_is_full(exchange->server->queue))
    refuse_full(exchange); /* with a key it may be a retry, which a full queue must still answer */
  else if (request_wait(exchange))
    receive(exchange, key, false);
}

void route_validate(Exchange *exchange) {
  receive(exchange, NULL, true);
}
