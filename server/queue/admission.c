#include "queue/admission.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#include "job/combinations.h"
#include "queue/check.h"
#include "queue/entry.h"
#include "store/records.h"
#include "util/log.h"
#include "util/owner.h"

/* A sweep counts once towards --max-queue. With their members, so many times that may wait. */
enum { MEMBERS_PER_PLACE = 10 };

/* A job on its way to the store. */
typedef struct {
  QueuedJob job;
  JobDetails details;
  cJSON *description;
  Buffer labels, values, files;
  BlobWriter request;
  Entry *entry;
} Candidate;

typedef struct {
  Task task;
  Write write;
  Queue *queue;
  Submission *submission;
  bool is_repeat; /* of an earlier request with its key */
  Candidate own;
  Combinations sweep;
  Candidate *members;
  const char *vanished_parent;
  BlobWriter files[];
} Pending;

/* The job itself, then each member of its sweep, then NULL. */
static Candidate *candidate_at(Pending *pending, size_t place) {
  bool is_member = pending->members && place <= pending->sweep.count;
  return !place ? &pending->own : is_member ? &pending->members[place - 1] : NULL;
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
      pending->is_repeat && earlier != pending->own.details.fingerprint ? REFUSED_KEY : ADMITTED;
}

static void set_check(Submission *submission, JobCheck check) {
  cJSON_Delete(submission->check.report);
  submission->check = check;
  submission->admission = !check.report                   ? REFUSED_UNAVAILABLE
                          : check.verdict == JOB_ACCEPTED ? ADMITTED
                                                          : REFUSED_JOB;
}

static void refuse_parent(Submission *submission, const char *id, const char *reason) {
  set_check(submission, job_refusal(JOB_INVALID, "/background/from_job",
                                    "cannot start from job \"%.64s\": %s", id, reason));
}

/* A small job is first checked in this process. One that needs more moves to another pool, as a
 * sweep does at once. */
static void check_source(Pending *pending, QueuedJob *job, const JobSource *source) {
  Queue *queue = pending->queue;
  const atomic_bool *cancel = &pending->submission->cancel;
  bool quick = pending->task.pool == &queue->pools[QUICK_CHECKS];
  set_check(pending->submission, pending->members ? check_fully(queue, job, source, cancel)
                                                  : check_once(queue, quick, job, source, cancel));
}

/* Where the parent's result is there already, a job that does not fit it is refused now. */
static void check_parent(Pending *pending, QueuedJob *job, JobSource source, const char *id) {
  Submission *submission = pending->submission;
  Record parent;
  Lookup lookup = record_find(pending->queue->store, id, &parent, NULL);
  if (lookup == RECORD_MISSING)
    refuse_parent(submission, id, "there is no such job");
  else if (lookup == RECORD_UNREADABLE)
    submission->admission = REFUSED_UNAVAILABLE;
  else if (parent.combinations)
    refuse_parent(submission, id, "it is a sweep; name one of its members");
  else
    snprintf(job->waits_for.text, JOB_ID_SIZE, "%s", id);
  if (submission->admission != ADMITTED || parent.status != RUN_SUCCEEDED)
    return;
  Buffer handover = {0};
  const char *fault = chain_handover(pending->queue->store, parent.serial, buffer_sink(&handover));
  source.handover = (Bytes){handover.data, handover.size};
  if (fault)
    refuse_parent(submission, id, fault);
  else
    check_source(pending, job, &source);
  buffer_free(&handover);
}

static bool check_job(Pending *pending, QueuedJob *job, const JobSource *source) {
  Submission *submission = pending->submission;
  check_source(pending, job, source);
  const char *parent = cJSON_GetStringValue(json_at(submission->check.report, "from_job"));
  if (submission->admission == ADMITTED && parent)
    check_parent(pending, job, *source, parent);
  return submission->admission == ADMITTED;
}

/* Writes all of the bytes but the last, which go in with the job. */
static void store_bytes(Pending *pending, BlobWriter *blob, Bytes content) {
  Submission *submission = pending->submission;
  blob->store = pending->queue->store;
  ByteSink sink = blob_sink(blob);
  if (submission->admission == ADMITTED && sink.write(sink.self, content.data, content.size)) {
    submission->admission = REFUSED_STORE;
    submission->store_error = blob->error;
  }
}

/* Describes the job that was checked last for the store. */
static void prepare(Pending *pending, Candidate *candidate, Bytes text) {
  Submission *submission = pending->submission;
  const cJSON *report = candidate->description = cJSON_Duplicate(submission->check.report, true);
  JobDetails *details = &candidate->details;
  schedule_as_described(&candidate->job, report);
  if (json_at(report, "labels"))
    buffer_json(&candidate->labels, json_at(report, "labels"));
  else
    buffer_text(&candidate->labels, "{}");
  if (candidate != &pending->own)
    buffer_json(&candidate->files, json_at(report, "files"));
  details->labels = candidate->labels.data;
  details->values = candidate->values.data;
  details->files = candidate->files.data;
  details->name = cJSON_GetStringValue(json_at(report, "name"));
  details->method = cJSON_GetStringValue(json_at(report, "method"));
  details->model = cJSON_GetStringValue(json_at(report, "model"));
  if (!report || candidate->labels.failed || candidate->values.failed || candidate->files.failed ||
      !random_id(&candidate->job.id))
    submission->admission = REFUSED_UNAVAILABLE;
  store_bytes(pending, &candidate->request, text);
}

static void check_member(Pending *pending, size_t index) {
  Submission *submission = pending->submission;
  Candidate *member = &pending->members[index];
  Buffer text = {0};
  JobCheck made = combination_job(&pending->sweep, index, &text);
  JobSource source = submission->source;
  source.text = (Bytes){text.data, text.size};
  if (made.verdict != JOB_ACCEPTED) {
    set_check(submission, made);
  } else if (check_job(pending, &member->job, &source) && !submission->check_only) {
    combination_values(&pending->sweep, index, &member->values);
    prepare(pending, member, source.text);
  }
  if (submission->admission == REFUSED_JOB)
    combination_blame(&pending->sweep, index, submission->check.report);
  buffer_free(&text);
}

/* Leaves the first member's description, for the sweep's. */
static void check_members(Pending *pending) {
  Submission *submission = pending->submission;
  size_t seconds = pending->queue->settings.check_timeout, count = pending->sweep.count;
  double deadline = clock_seconds() + (double)seconds;
  JobCheck first = {0};
  pending->members = calloc(count, sizeof *pending->members);
  for (size_t i = 0; i < count && submission->admission == ADMITTED; i++) {
    if (!pending->members || atomic_load(&submission->cancel) || queue_is_stopping(pending->queue))
      submission->admission = REFUSED_UNAVAILABLE;
    else if (clock_seconds() > deadline)
      set_check(submission, job_refusal(JOB_TOO_LARGE, "/sweep",
                                        "only %zu of the %zu combinations could be checked in %zu "
                                        "seconds (--check-timeout)",
                                        i, count, seconds));
    else
      check_member(pending, i);
    if (!i && submission->admission == ADMITTED)
      first.report = cJSON_Duplicate(submission->check.report, true);
  }
  pending->own.job.combinations = (int64_t)count;
  if (submission->admission != ADMITTED) {
    cJSON_Delete(first.report);
    return;
  }
  set_check(submission, first);
  if (!cJSON_AddNumberToObject(first.report, "combinations", (double)count))
    submission->admission = REFUSED_UNAVAILABLE;
}

static bool awaits_slow_pool(const Pending *pending) {
  return pending->sweep.count && pending->task.pool == &pending->queue->pools[QUICK_CHECKS];
}

static void check_submission(Task *task) {
  Pending *pending = OWNER_OF(task, Pending, task);
  Submission *submission = pending->submission;
  const JobSource *source = &submission->source;
  submission->admission = ADMITTED;
  if (submission->idempotency_key) {
    pending->own.details.idempotency_key = submission->idempotency_key;
    pending->own.details.fingerprint = fingerprint(source);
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
  combinations_close(&pending->sweep);
  JobCheck sweep = combinations_open(&pending->sweep, source->text, &pending->queue->settings.job);
  if (sweep.verdict != JOB_ACCEPTED)
    set_check(submission, sweep);
  else if (awaits_slow_pool(pending))
    return;
  else if (pending->sweep.count)
    check_members(pending);
  else
    check_job(pending, &pending->own.job, source);
  if (submission->admission != ADMITTED || submission->check_only)
    return;
  prepare(pending, &pending->own, source->text);
  for (size_t i = 0; i < source->file_count; i++)
    store_bytes(pending, &pending->files[i], source->files[i].content);
  for (size_t i = 0; i < pending->sweep.count; i++)
    pending->members[i].job.sweep = pending->own.job.id;
}

static void finish(Pending *pending, bool stored) {
  Submission *submission = pending->submission;
  Candidate *candidate = NULL;
  for (size_t i = 0; (candidate = candidate_at(pending, i)); i++) {
    if (candidate->entry && !stored)
      entry_free(candidate->entry);
    blob_close(&candidate->request, stored);
    cJSON_Delete(candidate->description);
    buffer_free(&candidate->labels);
    buffer_free(&candidate->values);
    buffer_free(&candidate->files);
  }
  for (size_t i = 0; i < submission->source.file_count; i++)
    blob_close(&pending->files[i], stored);
  combinations_close(&pending->sweep);
  free(pending->members);
  free(pending);
  submission->done(submission);
}

/* The key and the parents are looked up again, now within the transaction. */
static void apply_insert(Write *write, Db *db) {
  Pending *pending = OWNER_OF(write, Pending, write);
  const JobSource *source = &pending->submission->source;
  Candidate *candidate = NULL;
  look_for_repeat(pending, db);
  pending->vanished_parent = NULL;
  for (size_t i = 0; !pending->is_repeat && (candidate = candidate_at(pending, i)); i++)
    if (*candidate->job.waits_for.text && !jobs_exists(db, candidate->job.waits_for.text))
      pending->vanished_parent = candidate->job.waits_for.text;
  if (pending->is_repeat || pending->vanished_parent)
    return;
  for (size_t i = 0; (candidate = candidate_at(pending, i)); i++) {
    candidate->job.serial = jobs_insert(db, &candidate->job, &candidate->details);
    blob_attach(db, &candidate->request, candidate->job.serial, BLOB_REQUEST, NULL);
  }
  for (size_t i = 0; i < source->file_count; i++)
    blob_attach(db, &pending->files[i], pending->own.job.serial, BLOB_FILE, source->files[i].name);
}

static void enqueue(Pending *pending, Candidate *candidate) {
  candidate->entry->job = candidate->job;
  pending->queue->stats.accepted++;
  log_line(LOG_JOBS, "name", candidate->details.name, "job id=%s status=queued attempts=0",
           candidate->job.id.text);
  entry_enqueue(candidate->entry);
}

static void inserted(Write *write) {
  Pending *pending = OWNER_OF(write, Pending, write);
  Submission *submission = pending->submission;
  bool stored = !write->error && !pending->is_repeat && !pending->vanished_parent;
  pending->queue->writes--;
  if (write->error) {
    submission->admission = REFUSED_STORE;
    submission->store_error = write->error;
  } else if (pending->vanished_parent) {
    refuse_parent(submission, pending->vanished_parent, "there is no such job");
  }
  if (stored) {
    submission->id = pending->own.job.id;
    for (size_t i = 0; i < pending->sweep.count; i++)
      enqueue(pending, &pending->members[i]);
    enqueue(pending, &pending->own);
  }
  finish(pending, stored);
}

static Admission take_places(Pending *pending) {
  Queue *queue = pending->queue;
  size_t most = size_max(MEMBERS_PER_PLACE * queue->settings.max_queue, MOST_COMBINATIONS);
  if (queue_is_full(queue) ||
      (pending->sweep.count && queue->stats.queued + pending->sweep.count > most))
    return REFUSED_FULL;
  Candidate *candidate = NULL;
  for (size_t i = 0; (candidate = candidate_at(pending, i)); i++)
    if (!(candidate->entry = entry_new(queue, &candidate->job, NULL)))
      return REFUSED_UNAVAILABLE;
  return ADMITTED;
}

static void checked(Task *task) {
  Pending *pending = OWNER_OF(task, Pending, task);
  Submission *submission = pending->submission;
  Queue *queue = pending->queue;
  bool given_up = submission->admission != ADMITTED && atomic_load(&submission->cancel);
  bool is_quick = task->pool == &queue->pools[QUICK_CHECKS];
  if (!pending->is_repeat && (given_up || atomic_load(&queue->stopping))) {
    submission->admission = REFUSED_UNAVAILABLE;
  } else if (submission->check.verdict == JOB_NEEDS_PLUGIN && !pending->own.job.isolated &&
             !pending->members) {
    pending->own.job.isolated = true;
    pool_add(&queue->pools[PLUGIN_CHECKS], task);
    return;
  } else if (awaits_slow_pool(pending) ||
             (submission->check.verdict == JOB_TOO_LARGE && is_quick)) {
    pool_add(&queue->pools[SLOW_CHECKS], task);
    return;
  } else if (submission->admission == ADMITTED && !pending->is_repeat && !submission->check_only) {
    submission->admission = take_places(pending);
    if (submission->admission == ADMITTED) {
      pending->write = (Write){.apply = apply_insert, .done = inserted};
      queue->writes++;
      store_write(queue->store, &pending->write);
      return;
    }
  }
  finish(pending, false);
}

bool queue_submit(Queue *queue, Submission *submission) {
  size_t files = submission->source.file_count;
  Pending *pending = calloc(1, size_add(sizeof *pending, size_mul(files, sizeof(BlobWriter))));
  if (!pending)
    return false;
  pending->task = (Task){.work = check_submission, .done = checked};
  pending->queue = queue;
  pending->submission = submission;
  bool is_large = source_bytes(&submission->source) > QUICK_INPUT_BYTES;
  pool_add(&queue->pools[is_large ? SLOW_CHECKS : QUICK_CHECKS], &pending->task);
  return true;
}
