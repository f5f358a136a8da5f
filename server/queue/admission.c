#include "queue/admission.h"

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#include "queue/entry.h"
#include "queue/plugins.h"
#include "store/records.h"
#include "util/log.h"
#include "util/owner.h"

/* Only one job at a time is checked with more memory than a small check may take. */
enum { SMALL_INPUT_BYTES = 1 << 20, SMALL_CHECK_BYTES = 64 << 20 };

typedef struct {
  Task task;
  Write write;
  Queue *queue;
  Submission *submission;
  bool is_repeat; /* of an earlier request with its key */
  bool is_large;
  Ticket ticket;
  JobDetails details;
  Buffer labels;
  bool parent_vanished;
  Entry *entry;
  size_t blob_count;
  BlobWriter blobs[]; /* the request, then each file */
} Intake;

static size_t input_bytes(const JobSource *source) {
  size_t size = source->text.size;
  for (size_t i = 0; i < source->file_count; i++)
    size += source->files[i].content.size;
  return size;
}

/* FNV-1a. It is stored, so it must not change. */
static uint64_t hash_bytes(uint64_t hash, const char *data, size_t size) {
  for (size_t i = 0; i < size; i++)
    hash = (hash ^ (unsigned char)data[i]) * 0x100000001b3U;
  return hash;
}

/* Of the parts in any order, since a retry may come with another boundary and order. */
static int64_t fingerprint(const JobSource *source) {
  const uint64_t basis = 0xcbf29ce484222325U;
  uint64_t sum = hash_bytes(basis, source->text.data, source->text.size);
  for (size_t i = 0; i < source->file_count; i++) {
    const JobFile *file = &source->files[i];
    sum += hash_bytes(hash_bytes(basis, file->name, strlen(file->name) + 1), file->content.data,
                      file->content.size);
  }
  return (int64_t)(sum >> 1);
}

/* Begins with a letter, so that no spreadsheet or YAML reader takes it for a number. */
static bool draw_id(JobId *id) {
  static const char alphabet[] = "0123456789abcdefghjkmnpqrstvwxyz";
  unsigned char bytes[JOB_ID_SIZE - 1];
  if (getrandom(bytes, sizeof bytes, 0) != sizeof bytes)
    return false;
  *id = (JobId){"j"};
  for (size_t i = 1; i < sizeof bytes; i++)
    id->text[i] = alphabet[bytes[i] % 32];
  return true;
}

static void look_for_repeat(Intake *intake, Db *db) {
  Submission *submission = intake->submission;
  int64_t earlier = 0;
  intake->is_repeat = submission->idempotency_key &&
                      jobs_find_key(db, submission->idempotency_key, &submission->id, &earlier);
  submission->admission =
      intake->is_repeat && earlier != intake->details.fingerprint ? REFUSED_KEY : ADMITTED;
}

static const cJSON *described(const Intake *intake, const char *key) {
  return cJSON_GetObjectItemCaseSensitive(intake->submission->check.report, key);
}

static double described_number(const Intake *intake, const char *key) {
  const cJSON *value = described(intake, key);
  return cJSON_IsNumber(value) ? value->valuedouble : 0;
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

/* A plugin that the daemon lacks is for a worker that has it to judge. */
static JobCheck check_somewhere(Intake *intake, const JobSource *source) {
  Queue *queue = intake->queue;
  Ticket *ticket = &intake->ticket;
  JobSettings settings = queue->settings.job;
  Runner *remote = queue->settings.remote;
  if (!ticket->isolated) {
    if (remote && !settings.plugin_folder)
      settings.plugin_folder = ""; /* not opened here: a worker may have one */
    if (!intake->is_large)
      settings.reading_bytes = size_min(SMALL_CHECK_BYTES, settings.memory_bytes);
    return execute_check(source, &settings);
  }
  if (remote)
    plugin_of_job(source->text, &settings, ticket);
  if (remote && *ticket->plugin && !plugin_is_in(settings.plugin_folder, ticket->plugin))
    return remote->check(remote, ticket, source, &queue->stopping);
  return isolated_check(source, &settings, &queue->stopping, (double)queue->settings.check_timeout);
}

static void check_source(Intake *intake, const JobSource *source) {
  set_check(intake->submission, check_somewhere(intake, source));
}

/* Where the parent's result is there already, a job that does not fit it is refused now. */
static void check_parent(Intake *intake, const char *id) {
  Submission *submission = intake->submission;
  Record parent;
  Lookup lookup = record_find(intake->queue->store, id, &parent, NULL);
  if (lookup == RECORD_MISSING)
    refuse_parent(submission, id, "there is no such job");
  else if (lookup == RECORD_UNREADABLE)
    submission->admission = REFUSED_UNAVAILABLE;
  else
    snprintf(intake->ticket.waits_for.text, JOB_ID_SIZE, "%s", id);
  if (lookup != RECORD_FOUND || parent.status != RUN_SUCCEEDED)
    return;
  Buffer handover = {0};
  const char *fault = chain_handover(intake->queue->store, parent.serial, buffer_sink(&handover));
  JobSource source = submission->source;
  source.handover = (Bytes){handover.data, handover.size};
  if (fault)
    refuse_parent(submission, id, fault);
  else
    check_source(intake, &source);
  buffer_free(&handover);
}

/* Describes the job for the store, and writes all of its bytes but the last of each part. */
static void prepare(Intake *intake) {
  Submission *submission = intake->submission;
  const JobSource *source = &submission->source;
  intake->ticket.priority = (int64_t)described_number(intake, "priority");
  intake->ticket.memory_bytes = (size_t)described_number(intake, "memory_bytes");
  intake->ticket.timeout_seconds = described_number(intake, "timeout_seconds");
  if (described(intake, "labels"))
    buffer_json(&intake->labels, described(intake, "labels"));
  else
    buffer_text(&intake->labels, "{}");
  intake->details.labels = intake->labels.data;
  intake->details.name = cJSON_GetStringValue(described(intake, "name"));
  intake->details.method = cJSON_GetStringValue(described(intake, "method"));
  intake->details.model = cJSON_GetStringValue(described(intake, "model"));
  if (intake->labels.failed || !draw_id(&intake->ticket.id))
    submission->admission = REFUSED_UNAVAILABLE;
  for (size_t i = 0; i < intake->blob_count && submission->admission == ADMITTED; i++) {
    Bytes content = i ? source->files[i - 1].content : source->text;
    intake->blobs[i].store = intake->queue->store;
    ByteSink sink = blob_sink(&intake->blobs[i]);
    if (sink.write(sink.self, content.data, content.size)) {
      submission->admission = REFUSED_STORE;
      submission->store_error = intake->blobs[i].error;
    }
  }
}

static void examine(Task *task) {
  Intake *intake = OWNER_OF(task, Intake, task);
  Submission *submission = intake->submission;
  if (submission->idempotency_key) {
    intake->details.idempotency_key = submission->idempotency_key;
    intake->details.fingerprint = fingerprint(&submission->source);
    Db *db = store_read(intake->queue->store);
    look_for_repeat(intake, db);
    store_read_end(intake->queue->store, db); /* the insertion looks again */
  }
  if (intake->is_repeat || atomic_load(&intake->queue->stopping))
    return;
  check_source(intake, &submission->source);
  const char *parent = cJSON_GetStringValue(described(intake, "from_job"));
  if (submission->admission == ADMITTED && parent)
    check_parent(intake, parent);
  if (intake->is_large)
    malloc_trim(0); /* the parsed text was many times its size, in small blocks */
  if (submission->admission == ADMITTED && !submission->check_only)
    prepare(intake);
}

static void conclude(Intake *intake, bool stored) {
  Submission *submission = intake->submission;
  for (size_t i = 0; i < intake->blob_count; i++)
    blob_close(&intake->blobs[i], stored);
  buffer_free(&intake->labels);
  free(intake);
  submission->done(submission);
}

/* The key and the parent are looked up again: only here can nothing come between. */
static void apply_insert(Write *write, Db *db) {
  Intake *intake = OWNER_OF(write, Intake, write);
  const char *parent = intake->ticket.waits_for.text;
  look_for_repeat(intake, db);
  intake->parent_vanished = !intake->is_repeat && *parent && !jobs_exists(db, parent);
  if (intake->is_repeat || intake->parent_vanished)
    return;
  intake->ticket.serial = jobs_insert(db, &intake->ticket, &intake->details);
  for (size_t i = 0; i < intake->blob_count; i++)
    blob_attach(db, &intake->blobs[i], intake->ticket.serial, i ? BLOB_FILE : BLOB_REQUEST,
                i ? intake->submission->source.files[i - 1].name : NULL);
}

static void inserted(Write *write) {
  Intake *intake = OWNER_OF(write, Intake, write);
  Submission *submission = intake->submission;
  bool stored = !write->error && !intake->is_repeat && !intake->parent_vanished;
  intake->queue->writes--;
  if (write->error) {
    submission->admission = REFUSED_STORE;
    submission->store_error = write->error;
  } else if (intake->parent_vanished) {
    refuse_parent(submission, intake->ticket.waits_for.text, "there is no such job");
  }
  if (stored) {
    submission->id = intake->ticket.id;
    intake->entry->ticket = intake->ticket;
    intake->queue->figures.accepted++;
    log_line(LOG_JOBS, "name", intake->details.name, "job id=%s status=queued attempts=0",
             submission->id.text);
    entry_enqueue(intake->entry);
  } else {
    entry_free(intake->entry);
  }
  conclude(intake, stored);
}

static void examined(Task *task) {
  Intake *intake = OWNER_OF(task, Intake, task);
  Submission *submission = intake->submission;
  Queue *queue = intake->queue;
  if (!intake->is_repeat && atomic_load(&queue->stopping)) {
    submission->admission = REFUSED_UNAVAILABLE;
  } else if (submission->check.verdict == JOB_NEEDS_PLUGIN && !intake->ticket.isolated) {
    intake->ticket.isolated = true;
    lane_add(&queue->lanes[PLUGIN_CHECKS], task);
    return;
  } else if (submission->check.verdict == JOB_TOO_LARGE &&
             task->lane == &queue->lanes[SMALL_CHECKS]) {
    intake->is_large = true;
    lane_add(&queue->lanes[LARGE_CHECKS], task);
    return;
  } else if (submission->admission == ADMITTED && !intake->is_repeat && !submission->check_only) {
    bool full = queue_is_full(queue);
    intake->entry = full ? NULL : entry_new(queue, &intake->ticket);
    if (intake->entry) {
      intake->write = (Write){.apply = apply_insert, .done = inserted};
      queue->writes++;
      store_write(queue->store, &intake->write);
      return;
    }
    submission->admission = full ? REFUSED_FULL : REFUSED_UNAVAILABLE;
  }
  conclude(intake, false);
}

bool queue_submit(Queue *queue, Submission *submission) {
  size_t blob_count = submission->source.file_count + 1;
  Intake *intake = calloc(1, size_add(sizeof *intake, size_mul(blob_count, sizeof(BlobWriter))));
  if (!intake)
    return false;
  intake->task = (Task){.work = examine, .done = examined};
  intake->queue = queue;
  intake->submission = submission;
  intake->blob_count = blob_count;
  intake->is_large = input_bytes(&submission->source) > SMALL_INPUT_BYTES;
  lane_add(&queue->lanes[intake->is_large ? LARGE_CHECKS : SMALL_CHECKS], &intake->task);
  return true;
}
