#include "store/records.h"

#include "util/timestamp.h"

enum { MOST_PAGE_BYTES = 1 << 20 };

#define SELECT_RECORD                                                                              \
  "SELECT serial, last_event, attempt_event, id, name, labels, jobs.status, method, model,"        \
  " priority, from_job, created_at, started_at, finished_at, attempts, progress, summary, error,"  \
  " combinations, sweep, sweep_values AS \"values\""

enum {
  SERIAL,
  LAST_EVENT,
  ATTEMPT_EVENT,
  FIRST_SHOWN,
  STATUS = 6,
  ERROR = 17,
  COMBINATIONS,
  SWEEP
};

static const char JOB_SHOWN_AS[] = "ssjsssjstttjjjsjsj";

void record_append(Buffer *json, sqlite3_stmt *row, int first, const char *shown_as) {
  for (int i = 0; shown_as[i]; i++) {
    int column = first + i;
    buffer_text(json, i ? ",\"" : "{\"");
    buffer_text(json, sqlite3_column_name(row, column));
    buffer_text(json, "\":");
    if (sqlite3_column_type(row, column) == SQLITE_NULL)
      buffer_text(json, "null");
    else if (shown_as[i] == 't')
      buffer_json_string(json, timestamp_text(sqlite3_column_int64(row, column)).text);
    else if (sqlite3_column_type(row, column) == SQLITE_FLOAT)
      buffer_number(json, sqlite3_column_double(row, column));
    else if (!db_text(row, column))
      json->failed = true;
    else if (shown_as[i] == 's')
      buffer_json_string(json, db_text(row, column));
    else
      buffer_text(json, db_text(row, column));
  }
  buffer_text(json, "}");
}

static RunStatus read_status(Db *db, sqlite3_stmt *row, int column) {
  RunStatus status = RUN_FAILED;
  if (!run_status_parse(db_text(row, column), &status))
    db_check(db, SQLITE_CORRUPT);
  return status;
}

Lookup record_find(Store *store, const char *id, Record *record, Buffer *json) {
  Db *db = store_read(store);
  sqlite3_stmt *row = db_query(db, SELECT_RECORD " FROM jobs WHERE id = ?", "t", id);
  bool found = db_row(db, row);
  if (found) {
    record->serial = sqlite3_column_int64(row, SERIAL);
    record->status = read_status(db, row, STATUS);
    record->last_event = sqlite3_column_int64(row, LAST_EVENT);
    record->attempt_event = sqlite3_column_int64(row, ATTEMPT_EVENT);
    db_copy_text(record->error, sizeof record->error, row, ERROR);
    record->combinations = sqlite3_column_int64(row, COMBINATIONS);
    db_copy_text(record->sweep.text, JOB_ID_SIZE, row, SWEEP);
    if (json)
      record_append(json, row, FIRST_SHOWN, JOB_SHOWN_AS);
  }
  if (!store_read_end(store, db) || (json && json->failed))
    return RECORD_UNREADABLE;
  return found ? RECORD_FOUND : RECORD_MISSING;
}

/* The newest job up to a serial that has a label and the filter's status, or 0. */
static int64_t seek_label(Db *db, const RecordFilter *filter, size_t which, int64_t serial) {
  if (filter->status)
    return db_run(db,
                  "SELECT max(job) FROM labels INDEXED BY labels_by_status"
                  " WHERE label = ? AND status = ? AND job <= ?",
                  "tti", filter->labels[which], filter->status, serial);
  return db_run(db,
                "SELECT max(job) FROM labels INDEXED BY labels_by_label"
                " WHERE label = ? AND job <= ?",
                "ti", filter->labels[which], serial);
}

/* A leapfrog join: each label in turn seeks its newest job up to the last one found, until all find
 * the same. The seeks are in proportion to the jobs of the rarest label. */
static sqlite3_stmt *query_labelled(Db *db, const RecordFilter *filter, int64_t before) {
  int64_t serial = before - 1;
  for (size_t turn = 0, agreed = 0; serial > 0 && agreed < filter->label_count; turn++) {
    int64_t found = seek_label(db, filter, turn % filter->label_count, serial);
    agreed = found == serial ? agreed + 1 : 1;
    serial = found;
  }
  return db_query(db, SELECT_RECORD " FROM jobs WHERE serial = ?", "i", serial);
}

/* Each walks an index backwards, so a page costs the same however many jobs are stored. */
static sqlite3_stmt *query_list(Db *db, const RecordFilter *filter) {
  if (filter->label_count)
    return query_labelled(db, filter, filter->before);
  if (filter->status)
    return db_query(db,
                    SELECT_RECORD " FROM jobs INDEXED BY jobs_by_sweep_and_status"
                                  " WHERE serial < ? AND sweep IS ? AND status = ? ORDER BY 1 DESC",
                    "itt", filter->before, filter->sweep, filter->status);
  return db_query(db,
                  SELECT_RECORD
                  " FROM jobs INDEXED BY jobs_by_sweep WHERE serial < ? AND sweep IS ?"
                  " ORDER BY 1 DESC",
                  "it", filter->before, filter->sweep);
}

bool records_list(Store *store, const RecordFilter *filter, Buffer *json) {
  Db *db = store_read(store);
  db_run(db, "BEGIN", ""); /* one snapshot for all the queries */
  sqlite3_stmt *rows = query_list(db, filter);
  int64_t count = 0, last = 0;
  buffer_text(json, "{\"jobs\":[");
  bool more = db_row(db, rows);
  for (; more && count < filter->limit && json->size < MOST_PAGE_BYTES; more = db_row(db, rows)) {
    buffer_text(json, count++ ? "," : "");
    record_append(json, rows, FIRST_SHOWN, JOB_SHOWN_AS);
    last = sqlite3_column_int64(rows, SERIAL);
    if (filter->label_count)
      rows = query_labelled(db, filter, last);
  }
  if (more)
    buffer_format(json, "],\"next\":\"%lld\"}\n", (long long)last);
  else
    buffer_text(json, "],\"next\":null}\n");
  return store_read_end(store, db);
}

bool records_unfinished(Store *store,
                        bool (*visit)(void *self, const QueuedJob *job, const RunState *state),
                        void *self) {
  Db *db = store_read(store);
  sqlite3_stmt *rows =
      db_query(db,
               "SELECT serial, id, waits_for, priority, memory_bytes, timeout_seconds, isolated,"
               " status, attempts, started_at, sweep, combinations FROM jobs"
               " WHERE status IN ('queued', 'running') ORDER BY +serial",
               "");
  bool going = true;
  while (going && db_row(db, rows)) {
    QueuedJob job = {.serial = sqlite3_column_int64(rows, 0),
                     .priority = sqlite3_column_int64(rows, 3),
                     .memory_bytes = (size_t)sqlite3_column_int64(rows, 4),
                     .timeout_seconds = sqlite3_column_double(rows, 5),
                     .isolated = sqlite3_column_int(rows, 6),
                     .combinations = sqlite3_column_int64(rows, 11)};
    db_copy_text(job.sweep.text, JOB_ID_SIZE, rows, 10);
    db_copy_text(job.id.text, JOB_ID_SIZE, rows, 1);
    db_copy_text(job.waits_for.text, JOB_ID_SIZE, rows, 2);
    RunState state = {.status = read_status(db, rows, 7),
                      .attempts = sqlite3_column_int64(rows, 8),
                      .started_at = sqlite3_column_int64(rows, 9)};
    going = visit(self, &job, &state);
  }
  return store_read_end(store, db) && going;
}

bool records_of_sweep(Store *store, const char *id,
                      void (*visit)(void *self, const SweepMember *member), void *self) {
  Db *db = store_read(store);
  sqlite3_stmt *rows = db_query(
      db,
      "SELECT id, status, sweep_values, summary, error FROM jobs WHERE sweep = ? ORDER BY serial",
      "t", id);
  while (db_row(db, rows)) {
    SweepMember member = {db_text(rows, 0), db_text(rows, 1), db_text(rows, 2), db_text(rows, 3),
                          db_text(rows, 4)};
    if (db_check(db, member.id && member.status && member.values ? SQLITE_OK : SQLITE_NOMEM))
      visit(self, &member);
  }
  return store_read_end(store, db);
}

void events_visit(Db *db, sqlite3_stmt *rows, bool (*visit)(void *self, const Event *event),
                  void *self) {
  while (db_row(db, rows)) {
    Event event = {sqlite3_column_int64(rows, 0), db_text(rows, 1), db_text(rows, 2)};
    if (!db_check(db, event.kind && event.data ? SQLITE_OK : SQLITE_NOMEM) || !visit(self, &event))
      break;
  }
}

bool events_read(Store *store, int64_t serial, int64_t after,
                 bool (*visit)(void *self, const Event *event), void *self) {
  Db *db = store_read(store);
  sqlite3_stmt *rows = db_query(
      db, "SELECT number, kind, data FROM events WHERE job = ? AND number > ? ORDER BY number",
      "ii", serial, after);
  events_visit(db, rows, visit, self);
  return store_read_end(store, db);
}
