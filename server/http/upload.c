#include "http/upload.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "http/multipart.h"
#include "util/owner.h"

static void clear_upload(Exchange *exchange) {
  Upload *upload = exchange->state;
  for (size_t i = 0; i < upload->submission.source.file_count; i++)
    free((char *)upload->files[i].name);
  cJSON_Delete(upload->submission.check.report);
}

static const char *take_part(void *self, const Part *part) {
  Upload *upload = self;
  JobSource *source = &upload->submission.source;
  if (upload->has_job && strcmp(part->name, "job") == 0) {
    if (source->text.data)
      return "two parts are named \"job\"";
    source->text = part->content;
    return NULL;
  }
  bool is_unnamed = !upload->has_job && strcmp(part->name, "file") == 0;
  const char *name = *part->file_name ? part->file_name : is_unnamed ? "" : part->name;
  if (strchr(name, '\n'))
    return "a file's name has a line break";
  for (size_t i = 0; upload->has_job && i < source->file_count; i++) {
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
  if (!upload->fault && upload->has_job && !upload->submission.source.text.data)
    upload->fault = "no part is named \"job\"";
}

static void decided(Submission *submission) {
  exchange_resume(OWNER_OF(submission, Upload, submission)->exchange);
}

Upload *upload_new(Exchange *exchange) {
  Upload *upload = exchange_state(exchange, sizeof *upload, clear_upload);
  if (upload) {
    upload->exchange = exchange;
    upload->submission = (Submission){.source.files = upload->files, .done = decided};
  }
  return upload;
}

static void go_on(Exchange *exchange) {
  Upload *upload = exchange->state;
  if (upload->fault)
    respond_problem(exchange, upload->too_many_files ? 413 : 400, "The upload cannot be read: %s.",
                    upload->fault);
  else
    upload->next(exchange);
}

void upload_receive(Exchange *exchange, const char *file, Step next) {
  Upload *upload = upload_new(exchange);
  if (!upload)
    return;
  upload->next = next;
  upload->has_job = !file;
  upload->content_type = request_header(exchange, "Content-Type");
  if (is_multipart(upload->content_type)) {
    exchange_offload(exchange, split_parts, go_on);
    return;
  }
  Part body = {.content = {exchange->body.data ? exchange->body.data : "", exchange->body.size}};
  snprintf(body.name, sizeof body.name, "%s", file ? "file" : "job");
  snprintf(body.file_name, sizeof body.file_name, "%s", file ? file : "");
  upload->fault = take_part(upload, &body);
  go_on(exchange);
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

void upload_refuse(Exchange *exchange) {
  const Submission *submission = &((Upload *)exchange->state)->submission;
  if (submission->admission == REFUSED_JOB)
    refuse_job(exchange, &submission->check);
  else if (submission->admission == REFUSED_STORE)
    respond_store_error(exchange, submission->store_error);
  else
    respond_problem(exchange, 503, "The daemon is stopping, or short of memory.");
}
