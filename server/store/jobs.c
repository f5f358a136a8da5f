#include "store/jobs.h"

#include <stdio.h>
#include <string.h>

#include "util/timestamp.h"

static const char *const status_names[RUN_STATUS_COUNT] = {"queued", "running", "succeeded",
                                                           "failed", "cancelled"};

const char *run_status_name(RunStatus status) {
  return status_names[status];
}

bool run_status_parse(const char *name, RunStatus *status) {
  for (int i = 0; name && i < RUN_STATUS_COUNT; i++)
    if (strcmp(name, status_names[i]) == 0) {
      *status = (RunStatus)i;
      return true;
    }
  return false;
}

void events_add_status(Buffer *events, const JobId *id, const RunState *state) {
  buffer_format(events, "s{\"id\":\"%s\",\"status\":\"%s\",\"attempts\":%lld,\"at\":\"%s\"}\n",
                id->text, run_status_name(state->status), (long long)state->attempts,
                timestamp_text(timestamp_now()).text);
}

void events_add_iteration(Buffer *events, const char *json) {
  buffer_text(events, "i");
  buffer_append(events, json, strcspn(json, "\r\n"));
  buffer_text(events, "\n");
}

static void append_events(Db *db, int64_t serial, const Buffer *events) {
  int64_t number = db_run(db, "SELECT last_event FROM jobs WHERE serial = ?", "i", serial);
  Bytes progress = {0};
  for (size_t at = 0; at < events->size;) {
    const char *line = events->data + at, *end = memchr(line, '\n', events->size - at);
    if (!end)
      break;
    Bytes data = {line + 1, (size_t)(end - line) - 1};
    db_run(db, "INSERT INTO events VALUES (?, ?, ?, ?)", "iitT", serial, ++number,
           *line == 'i' ? "iteration" : "status", data);
    progress = *line == 'i' ? data : progress;
    at += data.size + 2;
  }
  db_run(db, "UPDATE jobs SET last_event = ?, progress = coalesce(?, progress) WHERE serial = ?",
         "iTi", number, progress, serial);
}

int64_t jobs_insert(Db *db, const QueuedJob *job, const JobDetails *details) {
  db_need(db, RESERVE_WHOLE);
  db_run(db,
         "INSERT INTO jobs (id, status, name, labels, method, model, from_job, waits_for, priority,"
         " memory_bytes, timeout_seconds, isolated, idempotency_key, fingerprint, created_at,"
         " sweep, sweep_values, sweep_files, combinations)"
         " VALUES (?1, 'queued', ?2, ?3, ?4, ?5, ?6, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13,"
         " ?14, ?15, ?16, ?17)",
         "ttttttiiditnitttn", job->id.text, details->name, details->labels, details->method,
         details->model, *job->waits_for.text ? job->waits_for.text : NULL, job->priority,
         (int64_t)job->memory_bytes, job->timeout_seconds, (int64_t)job->isolated,
         details->idempotency_key, details->fingerprint, timestamp_now(),
         *job->sweep.text ? job->sweep.text : NULL, details->values, details->files,
         job->combinations);
  int64_t serial = sqlite3_last_insert_rowid(db->handle);
  if (!*job->sweep.text)
    db_run(db,
           "INSERT OR IGNORE INTO labels SELECT ?, key || ':' || value, 'queued' FROM json_each(?)",
           "it", serial, details->labels);
  Buffer events = {0};
  events_add_status(&events, &job->id, &(RunState){.status = RUN_QUEUED});
  db_check(db, events.failed ? SQLITE_NOMEM : SQLITE_OK);
  append_events(db, serial, &events);
  buffer_free(&events);
  return serial;
}

bool jobs_find_key(Db *db, const char *idempotency_key, JobId *id, int64_t *fingerprint) {
  sqlite3_stmt *row = db_query(db, "SELECT id, fingerprint FROM jobs WHERE idempotency_key = ?",
                               "t", idempotency_key);
  if (!db_row(db, row))
    return false;
  snprintf(id->text, sizeof id->text, "%s", db_text(row, 0));
  *fingerprint = sqlite3_column_int64(row, 1);
  sqlite3_reset(row);
  return true;
}

bool jobs_exists(Db *db, const char *id) {
  return db_run(db, "SELECT 1 FROM jobs WHERE id = ?", "t", id);
}

void jobs_update(Db *db, int64_t serial, const JobUpdate *update) {
  const RunState *state = &update->state;
  const char *status = run_status_name(state->status);
  if (state->status == RUN_RUNNING)
    db_need(db, RESERVE_HALF);
  /* A new attempt starts the iteration log afresh. */
  db_run(db,
         "UPDATE jobs SET attempt_event = last_event, progress = NULL"
         " WHERE serial = ? AND attempts < ?",
         "ii", serial, state->attempts);
  db_run(db,
         "UPDATE jobs SET status = ?2, attempts = ?3, started_at = ?4, finished_at = ?5,"
         " summary = ?6, error = ?7, waits_for = iif(?5 IS NULL, waits_for, NULL)"
         " WHERE serial = ?1 AND (status != ?2 OR attempts != ?3)",
         "itinntt", serial, status, state->attempts, state->started_at, state->finished_at,
         update->summary, update->error);
  db_run(db, "UPDATE labels SET status = ?2 WHERE job = ?1 AND status != ?2", "it", serial, status);
  append_events(db, serial, &update->events);
  if (state->status == RUN_SUCCEEDED)
    blob_attach(db, &update->result, serial, BLOB_RESULT, NULL);
}

bool jobs_attach_handover(Db *db, int64_t serial, const BlobWriter *handover) {
  db_run(db, "UPDATE jobs SET waits_for = NULL WHERE serial = ? AND waits_for IS NOT NULL", "i",
         serial);
  bool waited = sqlite3_changes(db->handle) > 0;
  if (waited)
    blob_attach(db, handover, serial, BLOB_HANDOVER, NULL);
  return waited;
}

bool jobs_delete(Db *db, int64_t serial, const char *id) {
  if (db_run(db, "SELECT 1 FROM jobs AS old WHERE id = ? AND " JOB_IS_NEEDED, "t", id))
    return false;
  db_run(db, "UPDATE blobs SET job = 0 WHERE job IN (SELECT serial FROM jobs WHERE sweep = ?)", "t",
         id);
  db_run(db, "DELETE FROM jobs WHERE sweep = ?", "t", id);
  blobs_discard_job(db, serial);
  db_run(db, "DELETE FROM jobs WHERE serial = ?", "i", serial);
  return sqlite3_changes(db->handle) > 0;
}
