/* A feed's stored states. They thin out with age, so that they are few, and a late row reruns at
 * most about twice the steps by which it is late. */
#include "feed/inside.h"
#include "store/retention.h"
#include "util/log.h"
#include "util/timestamp.h"

State state_find(Db *db, Store *store, int64_t serial, int64_t step) {
  sqlite3_stmt *row = db_query(db,
                               "SELECT id, size, step FROM feed_states"
                               " JOIN blobs ON id = blob WHERE feed = ? AND step <= ?"
                               " ORDER BY step DESC LIMIT 1",
                               "ii", serial, step);
  State state = {.step = -1};
  if (db_row(db, row))
    state = (State){sqlite3_column_int64(row, 2), blob_of_row(store, row)};
  sqlite3_reset(row);
  return state;
}

void state_misfits(Db *db, int64_t serial, int64_t step, Misfit *misfits, size_t count) {
  feed_read_blob(db,
                 db_query(db, "SELECT misfits FROM feed_states WHERE feed = ? AND step = ?", "ii",
                          serial, step),
                 misfits, count * sizeof *misfits);
}

void states_drop(Db *db, int64_t serial, int64_t first_step, int64_t last_step) {
  db_run(db,
         "UPDATE blobs SET role = '" BLOB_RETIRED "' WHERE id IN"
         " (SELECT blob FROM feed_states WHERE feed = ? AND step BETWEEN ? AND ?)",
         "iii", serial, first_step, last_step);
  db_run(db, "DELETE FROM feed_states WHERE feed = ? AND step BETWEEN ? AND ?", "iii", serial,
         first_step, last_step);
}

/* A state goes if the gap that it leaves is no longer than the way from there to the newest. */
static void thin_states(Db *db, const FeedRow *feed, int64_t newest) {
  enum { MOST_STATES = 256 }; /* two for each doubling of the age would be 128 */
  int64_t steps[MOST_STATES];
  size_t count = 0;
  sqlite3_stmt *rows =
      db_query(db, "SELECT step FROM feed_states WHERE feed = ? AND step > ? ORDER BY step", "ii",
               feed->serial, feed->base);
  while (count < MOST_STATES && db_row(db, rows))
    steps[count++] = sqlite3_column_int64(rows, 0);
  sqlite3_reset(rows);
  int64_t kept = feed->base;
  for (size_t i = 0; i + 1 < count; i++)
    if (steps[i + 1] - kept <= newest - steps[i + 1])
      states_drop(db, feed->serial, steps[i], steps[i]);
    else
      kept = steps[i];
}

void state_add(Db *db, const FeedRow *feed, int64_t step, const BlobWriter *blob,
               const Misfit *misfits, size_t count) {
  states_drop(db, feed->serial, step, step);
  db_run(db, "INSERT INTO feed_states VALUES (?, ?, ?, ?, ?)", "iiiBi", feed->serial, step,
         blob_attach(db, blob, -feed->serial, BLOB_STATE, NULL),
         (Bytes){(const void *)misfits, count * sizeof *misfits}, timestamp_now());
  thin_states(db, feed, step);
}

bool states_trim(Db *db, const StoreSettings *settings) {
  int64_t made_before = retention_lacks_room(db, settings) ? INT64_MAX
                        : settings->retain_age
                            ? timestamp_now() - 1000 * (int64_t)settings->retain_age
                            : 0;
  sqlite3_stmt *row =
      db_query(db,
               "SELECT serial, step, horizon FROM feeds JOIN feed_states ON feed = serial"
               " WHERE version = attempted AND step > base AND step < last_step - horizon"
               " AND made_at < ? ORDER BY step DESC LIMIT 1",
               "i", made_before);
  if (!db_row(db, row))
    return false;
  int64_t serial = sqlite3_column_int64(row, 0), base = sqlite3_column_int64(row, 1);
  int64_t horizon = sqlite3_column_int64(row, 2);
  sqlite3_reset(row);
  db_run(db, "DELETE FROM feed_rows WHERE feed = ? AND series >= 0 AND position <= ?", "ii", serial,
         base);
  int64_t rows = sqlite3_changes(db->handle);
  /* An input keeps what a delay may need, and the value that holds there. */
  db_run(db,
         "DELETE FROM feed_rows AS old WHERE feed = ?1 AND series < 0 AND position <"
         " (SELECT position FROM feed_rows WHERE feed = ?1 AND series = old.series"
         "  AND position <= ?2 AND has_value ORDER BY position DESC LIMIT 1)",
         "ii", serial, base - horizon);
  rows += sqlite3_changes(db->handle);
  db_run(db,
         "DELETE FROM feed_batches WHERE feed = ?1 AND last_step <= ?2 AND number NOT IN"
         " (SELECT batch FROM feed_rows WHERE feed = ?1 AND series < 0 AND position <= ?2)",
         "ii", serial, base);
  states_drop(db, serial, -1, base - 1);
  db_run(db,
         "UPDATE feeds SET base = ?, row_count = row_count - ?, latest_is_whole = 0,"
         " result_version = 0 WHERE serial = ?",
         "iii", base, rows, serial);
  log_line(LOG_JOBS, NULL, NULL, "retention feed=%lld rows=%lld", (long long)serial,
           (long long)rows);
  return true;
}
