#include "store/store.h"

#include <stdlib.h>
#include <unistd.h>

#include "store/blob.h"
#include "store/folder.h"
#include "store/retention.h"
#include "store/schema.h"
#include "store/space.h"
#include "util/log.h"
#include "util/owner.h"

static const double RETRY_SECONDS = 0.25, RETENTION_SECONDS = 1;

typedef STAILQ_HEAD(, Write) Writes;

struct Store {
  StoreSettings settings;
  char *path;
  int lock_file;
  uv_async_t committed;
  atomic_int error;

  /* The writer's own. */
  uv_thread_t thread;
  Db *writer;
  Writes retries;
  double retry_at, retention_at;
  Write collection, probe, retention;
  size_t expired; /* by the latest `retention` */
  bool has_shrunk;

  uv_mutex_t lock; /* guards what follows */
  uv_cond_t work_arrived, work_finished;
  Writes waiting, finished;
  Db *idle_readers;
  bool has_garbage, closing;
};

/* Commits one write, or with `all` also those linked after it. */
static int transact(Db *db, Write *first, bool all) {
  db_run(db, "BEGIN IMMEDIATE", "");
  for (Write *write = first; write && !db->error; write = all ? STAILQ_NEXT(write, link) : NULL)
    write->apply(write, db);
  int error = db_finish(db);
  if (!error) {
    db_run(db, "COMMIT", "");
    error = db_finish(db);
  }
  if (!sqlite3_get_autocommit(db->handle))
    sqlite3_exec(db->handle, "ROLLBACK", NULL, NULL, NULL);
  return error;
}

static void note_health(Store *store, int error) {
  int before = atomic_exchange(&store->error, error);
  if (before != error)
    log_line(LOG_ERRORS, "error", error ? sqlite3_errstr(error) : NULL, "store writable=%s",
             error ? "false" : "true");
  if (!error)
    return;
  /* Only the first failure sets the time, or repeated ones would postpone the retry for ever. */
  if (!before)
    store->retry_at = clock_seconds() + RETRY_SECONDS;
  /* On a full disk, a checkpoint may free the only space there is: the write-ahead log's. */
  if (error != SQLITE_BUSY)
    space_checkpoint(store->writer);
}

static void note_expired(Store *store) {
  if (store->expired && !store->retention.error) {
    log_line(LOG_JOBS, NULL, NULL, "retention deleted=%zu", store->expired);
    store->retention_at = 0; /* there may be more */
    store_collect(store);
  }
  store->expired = 0;
}

static void commit_batch(Store *store, Writes *batch) {
  Write *first = STAILQ_FIRST(batch);
  store->writer->reserve = space_reserve(store->writer);
  int error = transact(store->writer, first, true);
  int worst = store->writer->reserve == RESERVE_WHOLE ? SQLITE_OK : SQLITE_FULL;
  /* One write that cannot be kept must not take the others with it. */
  bool singly = error && error != SQLITE_BUSY && STAILQ_NEXT(first, link);
  for (Write *write = first; write; write = STAILQ_NEXT(write, link)) {
    write->error = singly ? transact(store->writer, write, false) : error;
    worst = write->error ? write->error : worst;
  }
  note_health(store, worst);
  note_expired(store);
  if (store->has_shrunk)
    space_checkpoint(store->writer);
  store->has_shrunk = false;
}

/* With the lock held. */
static void report_batch(Store *store, Writes *batch) {
  for (Write *write; (write = STAILQ_FIRST(batch));) {
    STAILQ_REMOVE_HEAD(batch, link);
    if (write->error && write->retry && !store->closing)
      STAILQ_INSERT_TAIL(&store->retries, write, link);
    else if (write->done)
      STAILQ_INSERT_TAIL(&store->finished, write, link);
    else
      write->finished = true;
  }
  store->has_garbage |= store->collection.error != SQLITE_OK;
  uv_cond_broadcast(&store->work_finished);
  if (!STAILQ_EMPTY(&store->finished))
    uv_async_send(&store->committed);
}

/* With the lock held. Returns whether anything is being put off until later. */
static bool gather_batch(Store *store, Writes *batch) {
  bool failing = atomic_load(&store->error) != SQLITE_OK;
  bool due = store->closing || clock_seconds() >= store->retry_at;
  if (due && failing)
    store->retry_at = clock_seconds() + RETRY_SECONDS;
  if (due)
    STAILQ_CONCAT(batch, &store->retries);
  STAILQ_CONCAT(batch, &store->waiting);
  /* Collecting garbage is what frees a full disk, so it waits only after a failure of its own. */
  if ((due || !store->collection.error) && !store->closing && store->has_garbage) {
    store->has_garbage = false;
    STAILQ_INSERT_TAIL(batch, &store->collection, link);
  }
  if (due && !store->closing && failing)
    STAILQ_INSERT_TAIL(batch, &store->probe, link);
  bool retains = store->settings.retain_age || store->settings.retain_size;
  if (due && !store->closing && retains && clock_seconds() >= store->retention_at) {
    store->retention_at = clock_seconds() + RETENTION_SECONDS;
    STAILQ_INSERT_TAIL(batch, &store->retention, link);
  }
  return !due || retains;
}

static void write_batches(void *argument) {
  Store *store = argument;
  uv_mutex_lock(&store->lock);
  for (;;) {
    Writes batch = STAILQ_HEAD_INITIALIZER(batch);
    bool later = gather_batch(store, &batch);
    if (!STAILQ_EMPTY(&batch)) {
      uv_mutex_unlock(&store->lock);
      commit_batch(store, &batch);
      uv_mutex_lock(&store->lock);
      report_batch(store, &batch);
    } else if (store->closing) {
      break;
    } else if (later) {
      (void)uv_cond_timedwait(&store->work_arrived, &store->lock, (uint64_t)(RETRY_SECONDS * 1e9));
    } else {
      uv_cond_wait(&store->work_arrived, &store->lock);
    }
  }
  uv_mutex_unlock(&store->lock);
}

static void deliver(uv_async_t *signal) {
  Store *store = signal->data;
  Writes finished = STAILQ_HEAD_INITIALIZER(finished);
  uv_mutex_lock(&store->lock);
  STAILQ_CONCAT(&finished, &store->finished);
  uv_mutex_unlock(&store->lock);
  for (Write *write = STAILQ_FIRST(&finished), *next; write; write = next) {
    next = STAILQ_NEXT(write, link);
    write->done(write);
  }
}

void store_write(Store *store, Write *write) {
  uv_mutex_lock(&store->lock);
  write->finished = false;
  STAILQ_INSERT_TAIL(&store->waiting, write, link);
  uv_cond_signal(&store->work_arrived);
  uv_mutex_unlock(&store->lock);
}

int store_write_now(Store *store, Write *write) {
  write->done = NULL;
  store_write(store, write);
  uv_mutex_lock(&store->lock);
  while (!write->finished)
    uv_cond_wait(&store->work_finished, &store->lock);
  uv_mutex_unlock(&store->lock);
  return write->error;
}

const StoreSettings *store_settings(const Store *store) {
  return &store->settings;
}

int store_error(Store *store) {
  return atomic_load(&store->error);
}

void store_collect(Store *store) {
  uv_mutex_lock(&store->lock);
  store->has_garbage = true;
  uv_cond_signal(&store->work_arrived);
  uv_mutex_unlock(&store->lock);
}

static void apply_collection(Write *write, Db *db) {
  Store *store = OWNER_OF(write, Store, collection);
  bool more = blobs_collect(db);
  store->has_shrunk = !more;
  if (more)
    store_collect(store);
}

static void apply_retention(Write *write, Db *db) {
  Store *store = OWNER_OF(write, Store, retention);
  store->expired = retention_apply(db, &store->settings);
}

/* Writes to the disk and leaves nothing behind. */
static void apply_probe(Write *write, Db *db) {
  (void)write;
  db_need(db, RESERVE_WHOLE);
  db_script(db, "INSERT INTO chunks VALUES (0, zeroblob(65536));"
                "DELETE FROM chunks WHERE place = 0");
}

Db *store_read(Store *store) {
  static _Thread_local Db unavailable;
  uv_mutex_lock(&store->lock);
  Db *db = store->idle_readers;
  if (db)
    store->idle_readers = db->next;
  uv_mutex_unlock(&store->lock);
  if (!db)
    db = db_open(store->path, SQLITE_OPEN_READONLY);
  if (db && !db->error)
    return db;
  unavailable.error = db ? db->error : SQLITE_NOMEM;
  db_close(db);
  return &unavailable;
}

bool store_read_end(Store *store, Db *db) {
  int error = db_finish(db);
  if (db->handle && !sqlite3_get_autocommit(db->handle))
    sqlite3_exec(db->handle, "ROLLBACK", NULL, NULL, NULL);
  if (error)
    log_line(LOG_ERRORS, "error", sqlite3_errstr(error), "store readable=false");
  if (db->handle) {
    uv_mutex_lock(&store->lock);
    db->next = store->idle_readers;
    store->idle_readers = db;
    uv_mutex_unlock(&store->lock);
  }
  return !error;
}

static void free_store(Store *store) {
  while (store->idle_readers) {
    Db *reader = store->idle_readers;
    store->idle_readers = reader->next;
    db_close(reader);
  }
  db_close(store->writer); /* last, so that it folds the log into the database */
  if (store->lock_file >= 0)
    close(store->lock_file);
  free(store->path);
  free(store);
}

static bool start_writer(Store *store, uv_loop_t *loop) {
  STAILQ_INIT(&store->waiting);
  STAILQ_INIT(&store->finished);
  STAILQ_INIT(&store->retries);
  store->collection.apply = apply_collection;
  store->probe.apply = apply_probe;
  store->retention.apply = apply_retention;
  store->has_garbage = true;
  store->committed.data = store;
  return !uv_mutex_init(&store->lock) && !uv_cond_init(&store->work_arrived) &&
         !uv_cond_init(&store->work_finished) && !uv_async_init(loop, &store->committed, deliver) &&
         !uv_thread_create(&store->thread, write_batches, store);
}

Store *store_open(const StoreSettings *settings, uv_loop_t *loop, Buffer *error) {
  Store *store = calloc(1, sizeof *store);
  if (!store)
    return NULL;
  store->settings = *settings;
  store->path = folder_database(settings->folder);
  store->lock_file = folder_lock(settings->folder, error);
  if (store->path && store->lock_file >= 0)
    store->writer = schema_open(store->path, error);
  if (store->writer) {
    blobs_discard_unfinished(store->writer);
    db_finish(store->writer); /* on a full disk they can wait for the next start */
    if (start_writer(store, loop))
      return store;
  }
  free_store(store);
  return NULL;
}

static void free_closed(uv_handle_t *handle) {
  Store *store = handle->data;
  uv_cond_destroy(&store->work_arrived);
  uv_cond_destroy(&store->work_finished);
  uv_mutex_destroy(&store->lock);
  free_store(store);
}

void store_close(Store *store) {
  uv_mutex_lock(&store->lock);
  store->closing = true;
  uv_cond_signal(&store->work_arrived);
  uv_mutex_unlock(&store->lock);
  uv_thread_join(&store->thread);
  deliver(&store->committed);
  uv_close((uv_handle_t *)&store->committed, free_closed);
}
