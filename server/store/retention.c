#include "store/retention.h"

#include <stdio.h>

#include "store/jobs.h"
#include "util/timestamp.h"

enum {
  /* Deleting this many events holds up other writes for some milliseconds. */
  EVENTS_A_WRITE = 2000,
  /* However full the store, a client has this long to fetch its result. */
  GRACE_MILLISECONDS = 60000,
};

/* Leaves out garbage, and blobs that are still being written and so may become garbage. */
static int64_t kept_bytes(Db *db) {
  int64_t pages = db_run(db, "PRAGMA page_count", "") - db_run(db, "PRAGMA freelist_count", "");
  return pages * db_run(db, "PRAGMA page_size", "") - blobs_unowned_bytes(db);
}

static bool is_due(Db *db, const StoreSettings *settings, int64_t finished_at) {
  int64_t age = timestamp_now() - finished_at;
  if (settings->retain_age && age > 1000 * (int64_t)settings->retain_age)
    return true;
  return settings->retain_size && age > GRACE_MILLISECONDS &&
         kept_bytes(db) > (int64_t)settings->retain_size;
}

bool retention_lacks_room(Db *db, const StoreSettings *settings) {
  return settings->retain_size && kept_bytes(db) > (int64_t)settings->retain_size &&
         !db_run(db, "SELECT 1 FROM jobs WHERE sweep IS NULL AND finished_at < ? LIMIT 1", "i",
                 timestamp_now() - GRACE_MILLISECONDS);
}

size_t retention_apply(Db *db, const StoreSettings *settings) {
  size_t deleted = 0;
  for (int64_t events = 0; events < EVENTS_A_WRITE; deleted++) {
    sqlite3_stmt *row = db_query(
        db,
        "SELECT serial, id, finished_at, last_event FROM jobs AS old WHERE finished_at IS NOT NULL"
        " AND sweep IS NULL AND NOT " JOB_IS_NEEDED " ORDER BY finished_at LIMIT 1",
        "");
    if (!db_row(db, row))
      break;
    JobId id;
    snprintf(id.text, sizeof id.text, "%s", db_text(row, 1));
    int64_t serial = sqlite3_column_int64(row, 0), finished_at = sqlite3_column_int64(row, 2);
    events += sqlite3_column_int64(row, 3);
    sqlite3_reset(row);
    if (!is_due(db, settings, finished_at) || !jobs_delete(db, serial, id.text))
      break;
  }
  return deleted;
}
