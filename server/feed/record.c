/* The table of feeds, and their events. */
#include <stdio.h>
#include <string.h>

#include "feed/inside.h"
#include "util/timestamp.h"

/* A feed keeps this many events, and drops older ones some at a time. */
enum { KEPT_EVENTS = 256, EVENTS_A_DROP = 32, MOST_PAGE_BYTES = 1 << 20 };

#define STATUS                                                                                     \
  "CASE WHEN version > attempted THEN 'updating' WHEN error IS NOT NULL THEN 'failed'"             \
  " WHEN last_step < 0 THEN 'waiting' ELSE 'current' END"

#define WARNINGS                                                                                   \
  "(SELECT json_group_array(value) FROM (SELECT value FROM json_each(feeds.warnings)"              \
  " UNION ALL SELECT value FROM json_each(feeds.update_warnings)))"

#define SELECT_RECORD                                                                              \
  "SELECT name, " STATUS " AS status, method, model, horizon, row_count AS \"rows\", version,"     \
  " applied, updates, created_at, received_at, updated_at, innovation_ratio,"                      \
  " iif(fits, 'true', 'false') AS fits, error, " WARNINGS " AS warnings, estimate FROM feeds"

/* A list leaves out the last two. */
#define SHOWN_IN_LIST "ssssjjjjjtttjjs"
#define SHOWN_ALONE SHOWN_IN_LIST "jj"

bool feed_read_row(Db *db, const char *name, FeedRow *row) {
  sqlite3_stmt *found = db_query(
      db,
      "SELECT serial, generation, version, attempted, applied, result_version, last_step, base,"
      " last_event, priority, memory_bytes, latest_is_whole, resumes, fits, isolated,"
      " timeout_seconds, plugin, error FROM feeds WHERE name = ?",
      "t", name);
  if (!db_row(db, found))
    return false;
  *row = (FeedRow){0};
  int64_t memory_bytes = 0;
  int64_t *const counts[] = {&row->serial,     &row->generation,     &row->version, &row->attempted,
                             &row->applied,    &row->result_version, &row->end,     &row->base,
                             &row->last_event, &row->job.priority,   &memory_bytes};
  bool *const flags[] = {&row->latest_is_whole, &row->resumes, &row->fits, &row->job.isolated};
  int column = 0;
  for (size_t i = 0; i < COUNT_OF(counts); i++)
    *counts[i] = sqlite3_column_int64(found, column++);
  for (size_t i = 0; i < COUNT_OF(flags); i++)
    *flags[i] = sqlite3_column_int(found, column++);
  row->job.memory_bytes = (size_t)memory_bytes;
  row->job.timeout_seconds = sqlite3_column_double(found, column++);
  db_copy_text(row->job.plugin, sizeof row->job.plugin, found, column++);
  db_copy_text(row->error, sizeof row->error, found, column);
  sqlite3_reset(found);
  return true;
}

void feed_read_blob(Db *db, sqlite3_stmt *query, void *copy, size_t size) {
  const void *blob = db_row(db, query) ? sqlite3_column_blob(query, 0) : NULL;
  if (blob && (size_t)sqlite3_column_bytes(query, 0) == size)
    memcpy(copy, blob, size);
  sqlite3_reset(query);
}

Lookup feed_find(Store *store, const char *name, FeedRow *row, Buffer *json) {
  Db *db = store_read(store);
  if (json)
    db_run(db, "BEGIN", "");
  bool found = feed_read_row(db, name, row);
  sqlite3_stmt *shown =
      found && json ? db_query(db, SELECT_RECORD " WHERE serial = ?", "i", row->serial) : NULL;
  if (shown && db_row(db, shown))
    record_append(json, shown, 0, SHOWN_ALONE);
  if (!store_read_end(store, db) || (json && json->failed))
    return RECORD_UNREADABLE;
  return found ? RECORD_FOUND : RECORD_MISSING;
}

bool feeds_list(Store *store, const char *cursor, int64_t limit, Buffer *json) {
  Db *db = store_read(store);
  sqlite3_stmt *rows = db_query(db, SELECT_RECORD " WHERE name > ? ORDER BY name", "t", cursor);
  char last[FEED_NAME_SIZE] = "";
  buffer_text(json, "{\"feeds\":[");
  bool more = db_row(db, rows);
  for (int64_t count = 0; more && count < limit && json->size < MOST_PAGE_BYTES; count++) {
    buffer_text(json, count ? "," : "");
    record_append(json, rows, 0, SHOWN_IN_LIST);
    db_copy_text(last, sizeof last, rows, 0);
    more = db_row(db, rows);
  }
  if (more)
    buffer_format(json, "],\"next\":\"%s\"}\n", last);
  else
    buffer_text(json, "],\"next\":null}\n");
  return store_read_end(store, db);
}

bool feeds_metrics(Store *store, Buffer *text) {
  static const char *const metrics[][2] = {
      {"rows", "Rows that it holds."},
      {"last_row_age_seconds", "Since rows were last posted to it."},
      {"lag_seconds", "For which posted rows have been missing from its estimate."},
      {"innovation_ratio", "Mean square of its recent standardised innovations; 1 is expected."},
      {"fits", "0 while its innovations do not fit the model."},
      {"failed", "1 if its last update failed."}};
  Buffer lines[COUNT_OF(metrics)] = {0};
  Db *db = store_read(store);
  sqlite3_stmt *rows =
      db_query(db,
               "SELECT row_count, (?1 - received_at) / 1e3, coalesce((?1 - behind_since) / 1e3, 0),"
               " innovation_ratio, fits, error IS NOT NULL, name FROM feeds",
               "i", timestamp_now());
  while (db_row(db, rows))
    for (int i = 0; i < (int)COUNT_OF(metrics); i++) {
      if (sqlite3_column_type(rows, i) == SQLITE_NULL)
        continue;
      buffer_format(&lines[i], "assimd_feed_%s{feed=\"%s\"} ", metrics[i][0],
                    db_text(rows, COUNT_OF(metrics)));
      buffer_number(&lines[i], sqlite3_column_double(rows, i));
      buffer_text(&lines[i], "\n");
    }
  for (size_t i = 0; i < COUNT_OF(metrics); i++) {
    if (lines[i].size) {
      buffer_format(text, "# HELP assimd_feed_%s %s\n# TYPE assimd_feed_%s gauge\n", metrics[i][0],
                    metrics[i][1], metrics[i][0]);
      buffer_append(text, lines[i].data, lines[i].size);
    }
    text->failed |= lines[i].failed;
    buffer_free(&lines[i]);
  }
  return store_read_end(store, db);
}

void feed_add_event(Db *db, int64_t serial, const char *kind, const Buffer *json) {
  db_check(db, json->failed ? SQLITE_NOMEM : SQLITE_OK);
  int64_t number = db_run(
      db, "UPDATE feeds SET last_event = last_event + 1 WHERE serial = ? RETURNING last_event", "i",
      serial);
  db_run(db, "INSERT INTO feed_events VALUES (?, ?, ?, ?)", "iitt", serial, number, kind,
         json->data);
  if (number % EVENTS_A_DROP == 0)
    db_run(db, "DELETE FROM feed_events WHERE feed = ? AND number <= ?", "ii", serial,
           number - KEPT_EVENTS);
}

bool feed_events_read(Store *store, int64_t serial, int64_t after,
                      bool (*visit)(void *self, const Event *event), void *self) {
  Db *db = store_read(store);
  events_visit(db,
               db_query(db,
                        "SELECT number, kind, data FROM feed_events WHERE feed = ? AND number > ?"
                        " ORDER BY number",
                        "ii", serial, after),
               visit, self);
  return store_read_end(store, db);
}

bool feed_load(Store *store, int64_t serial, JobInput *input) {
  Db *db = store_read(store);
  sqlite3_stmt *rows = db_query(
      db, "SELECT id, size, role, name FROM blobs WHERE job = ? AND role IN ('request', 'file')",
      "i", -serial);
  bool loaded = true;
  while (loaded && db_row(db, rows)) {
    BlobReader blob = blob_of_row(store, rows);
    loaded = input_read(input, db_text(rows, 2), db_text(rows, 3), blob_source(&blob));
  }
  return store_read_end(store, db) && loaded && input->source.text.data;
}
