#include "queue/admission.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#include "queue/entry.h"
#include "queue/plugins.h"
#include "store/records.h"
#include "util/log.h"
#include "util/owner.h"

/* A small job is first checked in this process, within these limits. One that needs more is checked
 * again in a child, one at a time, with all of the memory budget and --check-timeout. */
enum { QUICK_INPUT_BYTES = 1 << 20, QUICK_CHECK_BYTES = 64 << 20 };
static const double QUICK_CHECK_SECONDS = 0.5;

typedef struct {
  Task task;
  Write write;
  Queue *queue;
  Submission *submission;
  bool is_repeat; /* of an earlier request with its key */
  QueuedJob job;
  JobDetails details;
  Buffer labels;
  bool parent_vanished;
  Entry *entry;
  size_t blob_count;
  BlobWriter blobs[]; /* the request, then each file */
} Pending;

static size_t input_bytes(const JobSource *source) {
  size_t size = source->text.size;
  for (size_t i = 0; i < source->file_count; i++)
    size += source->files[i].content.size;
  return size;
}

/* Of the parts in any order, since a retry may come with another boundary and order. */
static int64_t fingerprint(const JobSource *source) {
  uint64_t sum = hash_bytes(HASH_START, source->text.data, source->text.size);
  for (size_t i = 0; i < source->file_count; i++) {
    const JobFile *file = &source->files[i];
    sum += hash_bytes(hash_bytes(HASH_START, file->name, strlen(file->name) + 1),
                      file->content.data, file->content.size);
  }
  return (int64_t)(sum >> 1);
}

/* Begins with a letter, so that no spreadsheet or YAML reader takes it for a number. */
static bool random_id(JobId *id) {
  static const char alphabet[] = "0123456789abcdefghjkmnpqrstvwxyz";
  unsigned char bytes[JOB_ID_SIZE - 1];
  if (getrandom(bytes, sizeof bytes, 0) != sizeof bytes)
    return false;
  *id = (JobId){"j"};
  for (size_t i = 1; i < sizeof bytes; i++)
    id->text[i] = alphabet[bytes[i] % 32];
  return true;
}

static void look_for_repeat(Pending *pending, Db *db) {
  Submission *submission = pending->submission;
  int64_t earlier = 0;
  pending->is_repeat = submission->idempotency_key &&
                       jobs_find_key(db, submission->idempotency_key, &submission->id, &earlier);
  submission->admission =
      pending->is_repeat && earlier != pending->details.fingerprint ? REFUSED_KEY : ADMITTED;
}

static void set_check(Submission *submission, JobCheck check) {
  cJSON_Delete(submission->check.report);
  submission->check = check;
  submission->admission = !check.report                   ? REFUSED_UNAVAILABLE
                          : check.verdict == JOB_ACCEPTED ? ADMITTED
                                                          : REFUSED_JOB;
}

static void refuse_parent(Submission *submission, const char *id, const char *reason) {
  char detail[512];
  snprintf(detail, sizeof detail, "cannot start from job \"%.64s\": %s", id, reason);
  set_check(submission, (JobCheck){JOB_INVALID, single_fault("/background/from_job", detail)});
}

/* A job whose plugin the daemon lacks is checked by a worker that has it. */
static JobCheck dispatch_check(Pending *pending, const JobSource *source) {
  Queue *queue = pending->queue;
  QueuedJob *job = &pending->job;
  Runner *remote = queue->settings.remote;
  JobSettings settings = queue->settings.job;
  settings.cancel = &pending->submission->cancel;
  settings.reading_seconds = (double)queue->settings.check_timeout;
  settings.load_plugins = job->isolated;
  if (remote && job->isolated)
    plugin_of_job(source->text, &settings, job);
  else if (remote && !settings.plugin_folder)
    settings.plugin_folder = ""; /* not opened here: a worker may have one */
  if (remote && *job->plugin && !plugin_is_in(settings.plugin_folder, job->plugin))
    return remote->check(remote, job, source, settings.cancel);
  if (pending->task.pool != &queue->pools[QUICK_CHECKS])
    return isolated_check(source, &settings);
  settings.reading_bytes = size_min(QUICK_CHECK_BYTES, settings.memory_bytes);
  settings.reading_seconds = QUICK_CHECK_SECONDS;
  return execute_check(source, &settings);
}

static void check_source(Pending *pending, const JobSource *source) {
  set_check(pending->submission, dispatch_check(pending, source));
}

/* Where the parent's result is there already, a job that does not fit it is refused now. */
static void check_parent(Pending *pending, const char *id) {
  Submission *submission = pending->submission;
  Record parent;
  Lookup lookup = record_find(pending->queue->store, id, &parent, NULL);
  if (lookup == RECORD_MISSING)
    refuse_parent(submission, id, "there is no such job");
  else if (lookup == RECORD_UNREADABLE)
    submission->admission = REFUSED_UNAVAILABLE;
  else
    snprintf(pending->job.waits_for.text, JOB_ID_SIZE, "%s", id);
  if (lookup != RECORD_FOUND || parent.status != RUN_SUCCEEDED)
    return;
  Buffer handover = {0};
  const char *fault = chain_handover(pending->queue->store, parent.serial, buffer_sink(&handover));
  JobSource source = submission->source;
  source.handover = (Bytes){handover.data, handover.size};
  if (fault)
    refuse_parent(submission, id, fault);
  else
    check_source(pending, &source);
  buffer_free(&handover);
}

/* Describes the job for the store, and writes all of its bytes but the last of each part. */
static void prepare(Pending *pending) {
  Submission *submission = pending->submission;
  const JobSource *source = &submission->source;
  const cJSON *report = submission->check.report;
  pending->job.priority =
      json_at(report, "priority") ? (int64_t)json_number(report, "priority") : 0;
  pending->job.memory_bytes = (size_t)fmax(json_number(report, "memory_bytes"), 0);
  pending->job.timeout_seconds = fmax(json_number(report, "timeout_seconds"), 0);
  if (json_at(report, "labels"))
    buffer_json(&pending->labels, json_at(report, "labels"));
  else
    buffer_text(&pending->labels, "{}");
  pending->details.labels = pending->labels.data;
  pending->details.name = cJSON_GetStringValue(json_at(report, "name"));
  pending->details.method = cJSON_GetStringValue(json_at(report, "method"));
  pending->details.model = cJSON_GetStringValue(json_at(report, "model"));
  if (pending->labels.failed || !random_id(&pending->job.id))
    submission->admission = REFUSED_UNAVAILABLE;
  for (size_t i = 0; i < pending->blob_count && submission->admission == ADMITTED; i++) {
    Bytes content = i ? source->files[i - 1].content : source->text;
    pending->blobs[i].store = pending->queue->store;
    ByteSink sink = blob_sink(&pending->blobs[i]);
    if (sink.write(sink.self, content.data, content.size)) {
      submission->admission = REFUSED_STORE;
      submission->store_error = pending->blobs[i].error;
    }
  }
}

static void check_submission(Task *task) {
  Pending *pending = OWNER_OF(task, Pending, task);
  Submission *submission = pending->submission;
  if (submission->idempotency_key) {
    pending->details.idempotency_key = submission->idempotency_key;
    pending->details.fingerprint = fingerprint(&submission->source);
    Db *db = store_read(pending->queue->store);
    look_for_repeat(pending, db);
    store_read_end(pending->queue->store, db); /* the insertion looks again */
  }
  if (pending->is_repeat)
    return;
  if (atomic_load(&pending->queue->stopping) || atomic_load(&submission->cancel)) {
    submission->admission = REFUSED_UNAVAILABLE;
    return;
  }
  check_source(pending, &submission->source);
  const char *parent = cJSON_GetStringValue(json_at(submission->check.report, "from_job"));
  if (submission->admission == ADMITTED && parent)
    check_parent(pending, parent);
  if (submission->admission == ADMITTED && !submission->check_only)
    prepare(pending);
}

static void finish(Pending *pending, bool stored) {
  Submission *submission = pending->submission;
  for (size_t i = 0; i < pending->blob_count; i++)
    blob_close(&pending->blobs[i], stored);
  buffer_free(&pending->labels);
  free(pending);
  submission->done(submission);
}

/* The key and the parent are looked up again, now within the transaction. */
static void apply_insert(Write *write, Db *db) {
  Pending *pending = OWNER_OF(write, Pending, write);
  const char *parent = pending->job.waits_for.text;
  look_for_repeat(pending, db);
  pending->parent_vanished = !pending->is_repeat && *parent && !jobs_exists(db, parent);
  if (pending->is_repeat || pending->parent_vanished)
    return;
  pending->job.serial = jobs_insert(db, &pending->job, &pending->details);
  for (size_t i = 0; i < pending->blob_count; i++)
    blob_attach(db, &pending->blobs[i], pending->job.serial, i ? BLOB_FILE : BLOB_REQUEST,
                i ? pending->submission->source.files[i - 1].name : NULL);
}

static void inserted(Write *write) {
  Pending *pending = OWNER_OF(write, Pending, write);
  Submission *submission = pending->submission;
  bool stored = !write->error && !pending->is_repeat && !pending->parent_vanished;
  pending->queue->writes--;
  if (write->error) {
    submission->admission = REFUSED_STORE;
    submission->store_error = write->error;
  } else if (pending->parent_vanished) {
    refuse_parent(submission, pending->job.waits_for.text, "there is no such job");
  }
  if (stored) {
    submission->id = pending->job.id;
    pending->entry->job = pending->job;
    pending->queue->stats.accepted++;
    log_line(LOG_JOBS, "name", pending->details.name, "job id=%s status=queued attempts=0",
             submission->id.text);
    entry_enqueue(pending->entry);
  } else {
    entry_free(pending->entry);
  }
  finish(pending, stored);
}

static void checked(Task *task) {
  Pending *pending = OWNER_OF(task, Pending, task);
  Submission *submission = pending->submission;
  Queue *queue = pending->queue;
  bool given_up = submission->admission != ADMITTED && atomic_load(&submission->cancel);
  if (!pending->is_repeat && (given_up || atomic_load(&queue->stopping))) {
    submission->admission = REFUSED_UNAVAILABLE;
  } else if (submission->check.verdict == JOB_NEEDS_PLUGIN && !pending->job.isolated) {
    pending->job.isolated = true;
    pool_add(&queue->pools[PLUGIN_CHECKS], task);
    return;
  } else if (submission->check.verdict == JOB_TOO_LARGE &&
             task->pool == &queue->pools[QUICK_CHECKS]) {
    pool_add(&queue->pools[SLOW_CHECKS], task);
    return;
  } else if (submission->admission == ADMITTED && !pending->is_repeat && !submission->check_only) {
    bool full = queue_is_full(queue);
    pending->entry = full ? NULL : entry_new(queue, &pending->job);
    if (pending->entry) {
      pending->write = (Write){.apply = apply_insert, .done = inserted};
      queue->writes++;
      store_write(queue->store, &pending->write);
      return;
    }
    submission->admission = full ? REFUSED_FULL : REFUSED_UNAVAILABLE;
  }
  finish(pending, false);
}

bool queue_submit(Queue *queue, Submission *submission) {
  size_t blob_count = submission->source.file_count + 1;
  Pending *pending = calloc(1, size_add(sizeof *pending, size_mul(blob_count, sizeof(BlobWriter))));
  if (!pending)
    return false;
  pending->task = (Task){.work = check_submission, .done = checked};
  pending->queue = queue;
  pending->submission = submission;
  pending->blob_count = blob_count;
  bool is_large = input_bytes(&submission->source) > QUICK_INPUT_BYTES;
  pool_add(&queue->pools[is_large ? SLOW_CHECKS : QUICK_CHECKS], &pending->task);
  return true;
}
