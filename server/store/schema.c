#include "store/schema.h"

#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

enum {
  APPLICATION_ID = 0x4153494d /* "ASIM" */,
  FULL_CHECK_BYTES = 256 << 20,
  FIRST_PAGE_BYTES = 4096
};

/* Entry n takes version n to n + 1. Add to the end; never edit one that has been released. */
static const char *const migrations[] = {
    /* Times are milliseconds since 1970. `waits_for` is the parent, until it has handed over. */
    "CREATE TABLE jobs ("
    "  serial INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT NOT NULL UNIQUE, status TEXT NOT NULL,"
    "  name TEXT, labels TEXT NOT NULL, method TEXT, model TEXT, from_job TEXT, waits_for TEXT,"
    "  priority INTEGER NOT NULL, memory_bytes INTEGER NOT NULL, timeout_seconds REAL NOT NULL,"
    "  isolated INTEGER NOT NULL, idempotency_key TEXT, fingerprint INTEGER,"
    "  created_at INTEGER NOT NULL, started_at INTEGER, finished_at INTEGER,"
    "  attempts INTEGER NOT NULL DEFAULT 0, last_event INTEGER NOT NULL DEFAULT 0,"
    "  attempt_event INTEGER NOT NULL DEFAULT 0, progress TEXT, summary TEXT, error TEXT);"
    "CREATE INDEX jobs_by_status ON jobs (status);"
    "CREATE INDEX jobs_by_end ON jobs (finished_at) WHERE finished_at IS NOT NULL;"
    "CREATE INDEX jobs_by_parent ON jobs (waits_for) WHERE waits_for IS NOT NULL;"
    "CREATE UNIQUE INDEX jobs_by_key ON jobs (idempotency_key) WHERE idempotency_key IS NOT NULL;"

    /* A label is "key:value". The status is repeated so that one index serves both filters. */
    "CREATE TABLE labels ("
    "  job INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE, label TEXT NOT NULL,"
    "  status TEXT NOT NULL, PRIMARY KEY (job, label)) WITHOUT ROWID;"
    "CREATE INDEX labels_by_label ON labels (label, job);"
    "CREATE INDEX labels_by_status ON labels (label, status, job);"

    "CREATE TABLE events ("
    "  job INTEGER NOT NULL REFERENCES jobs ON DELETE CASCADE, number INTEGER NOT NULL,"
    "  kind TEXT NOT NULL, data TEXT NOT NULL, PRIMARY KEY (job, number)) WITHOUT ROWID;"

    /* `job` is NULL while a blob is being written, and 0 once it is garbage. */
    "CREATE TABLE blobs ("
    "  id INTEGER PRIMARY KEY AUTOINCREMENT, job INTEGER, role TEXT, name TEXT, size INTEGER);"
    "CREATE INDEX blobs_by_job ON blobs (job, role);"
    "CREATE TABLE chunks (place INTEGER PRIMARY KEY, data BLOB NOT NULL);",

    /* A sweep has `combinations`, and its members its id in `sweep`. */
    "ALTER TABLE jobs ADD combinations INTEGER; ALTER TABLE jobs ADD sweep TEXT;"
    "ALTER TABLE jobs ADD sweep_values TEXT; ALTER TABLE jobs ADD sweep_files TEXT;"
    "CREATE INDEX jobs_by_sweep ON jobs (sweep);"
    "CREATE INDEX jobs_by_sweep_and_status ON jobs (sweep, status);"
    "DROP INDEX jobs_by_end;"
    "CREATE INDEX jobs_by_end ON jobs (sweep, finished_at) WHERE finished_at IS NOT NULL;"

    /* Feeds: see feed/feeds.h. Their blobs have the job -serial. Steps count from the window's
     * start, and `numbers` are doubles in the machine's byte order. */
    "CREATE TABLE feeds ("
    "  serial INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL UNIQUE, generation DEFAULT 1,"
    "  method, model, horizon, resumes, priority, memory_bytes, timeout_seconds, isolated, plugin,"
    "  version DEFAULT 0, attempted DEFAULT 0, applied DEFAULT 0, result_version DEFAULT 0,"
    "  latest_is_whole DEFAULT 0, last_step DEFAULT -1, base DEFAULT -1, row_count DEFAULT 0,"
    "  updates DEFAULT 0, last_event DEFAULT 0, created_at, received_at, updated_at, behind_since,"
    "  innovation_ratio, fits, alarms, error, warnings, update_warnings, estimate);"
    "CREATE TABLE feed_batches ("
    "  number INTEGER PRIMARY KEY, feed INTEGER NOT NULL REFERENCES feeds ON DELETE CASCADE,"
    "  version INTEGER NOT NULL, first_step INTEGER NOT NULL, last_step INTEGER NOT NULL,"
    "  file TEXT NOT NULL, is_json INTEGER NOT NULL, content BLOB NOT NULL);"
    "CREATE INDEX feed_batches_by_version ON feed_batches (feed, version);"
    "CREATE TABLE feed_rows ("
    "  feed INTEGER NOT NULL REFERENCES feeds ON DELETE CASCADE, series INTEGER, position REAL,"
    "  place BLOB, has_value INTEGER NOT NULL, batch INTEGER NOT NULL, numbers BLOB NOT NULL,"
    "  PRIMARY KEY (feed, series, position, place)) WITHOUT ROWID;"
    "CREATE TABLE feed_states ("
    "  feed INTEGER NOT NULL REFERENCES feeds ON DELETE CASCADE, step INTEGER,"
    "  blob INTEGER NOT NULL, misfits BLOB, made_at INTEGER NOT NULL,"
    "  PRIMARY KEY (feed, step)) WITHOUT ROWID;"
    "CREATE TABLE feed_forecasts ("
    "  feed INTEGER NOT NULL REFERENCES feeds ON DELETE CASCADE, step INTEGER,"
    "  numbers BLOB NOT NULL, PRIMARY KEY (feed, step)) WITHOUT ROWID;"
    "CREATE TABLE feed_scores ("
    "  feed INTEGER PRIMARY KEY REFERENCES feeds ON DELETE CASCADE, scores BLOB NOT NULL);"
    "CREATE TABLE feed_events ("
    "  feed INTEGER NOT NULL REFERENCES feeds ON DELETE CASCADE, number INTEGER,"
    "  kind TEXT NOT NULL, data TEXT NOT NULL, PRIMARY KEY (feed, number)) WITHOUT ROWID;",
};

/* Reading every result at each start would take minutes, so a large file has only its index of
 * jobs checked. */
static bool is_intact(Db *db, off_t size) {
  sqlite3_stmt *verdict = db_query(
      db, size < FULL_CHECK_BYTES ? "PRAGMA quick_check(1)" : "PRAGMA quick_check(jobs)", "");
  return db_row(db, verdict) && strcmp(db_text(verdict, 0), "ok") == 0;
}

static off_t size_of(const char *path, const char *suffix) {
  char name[PATH_MAX];
  snprintf(name, sizeof name, "%s%s", path, suffix);
  struct stat file;
  return stat(name, &file) == 0 ? file.st_size : 0;
}

/* Through a read-only connection, which cannot checkpoint or repair. */
bool schema_inspect(const char *path, Buffer *error) {
  off_t size = size_of(path, "");
  /* SQLite would delete a log that has lost its database. */
  if (size == 0 && size_of(path, "-wal") > 0) {
    buffer_format(error, "%s is damaged: only its log, %s-wal, is left", path, path);
    return false;
  }
  /* Only the writing of the first page uses a journal, which a kill may have left behind. */
  if (size == 0 || (size <= FIRST_PAGE_BYTES && size_of(path, "-journal") > 0))
    return true;
  Db *db = db_open(path, SQLITE_OPEN_READONLY);
  if (!db)
    return false;
  int64_t version = db_run(db, "PRAGMA user_version", "");
  bool foreign = db_run(db, "PRAGMA application_id", "") != APPLICATION_ID &&
                 db_run(db, "SELECT count(*) FROM sqlite_schema", "") > 0;
  bool usable = false;
  if (foreign || version < 0)
    buffer_format(error, "%s is not an assimd database", path);
  else if (version > (int64_t)COUNT_OF(migrations))
    buffer_format(error, "%s is from a newer assimd (schema %lld; this one reads up to %zu)", path,
                  (long long)version, COUNT_OF(migrations));
  else if (is_intact(db, size))
    usable = true;
  else if (!db->error || db->error == SQLITE_CORRUPT || db->error == SQLITE_NOTADB)
    buffer_format(error, "%s is damaged: restore a backup, or move it away to start afresh", path);
  else
    buffer_format(error, "cannot read %s: %s", path, sqlite3_errstr(db->error));
  db_close(db);
  return usable;
}

static void migrate(Db *db) {
  for (size_t version = (size_t)db_run(db, "PRAGMA user_version", "");
       version < COUNT_OF(migrations); version++) {
    char stamp[96];
    sqlite3_snprintf(sizeof stamp, stamp, "PRAGMA application_id = %d; PRAGMA user_version = %d",
                     APPLICATION_ID, (int)version + 1);
    db_script(db, "BEGIN IMMEDIATE");
    db_script(db, migrations[version]);
    db_script(db, stamp);
    db_script(db, "COMMIT");
  }
}

Db *schema_open(const char *path, Buffer *error) {
  Db *db = schema_inspect(path, error) ? db_open(path, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE)
                                       : NULL;
  if (!db)
    return NULL;
  if (db_run(db, "PRAGMA page_count", "") == 0)
    db_script(db, "PRAGMA auto_vacuum = INCREMENTAL");
  db_script(db, "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON;"
                "PRAGMA journal_size_limit = 16777216; PRAGMA secure_delete = FAST;"
                "PRAGMA temp_store = MEMORY; PRAGMA cache_size = -8192");
  migrate(db);
  if (!db->error)
    return db;
  buffer_format(error, "cannot open %s: %s", path, sqlite3_errstr(db->error));
  db_close(db);
  return NULL;
}
