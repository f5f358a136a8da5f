#include "store/store.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/blob.h"
#include "store/schema.h"
#include "util/log.h"
#include "util/owner.h"

static const double RETRY_SECONDS = 0.25;

typedef STAILQ_HEAD(, Write) Writes;

struct Store {
  char *path;
  int lock_file;
  uv_async_t committed;
  atomic_int error;

  /* The writer's own. */
  uv_thread_t thread;
  Db *writer;
  Writes retries;
  double retry_at;
  Write sweep, probe;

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
  if (atomic_exchange(&store->error, error) != error)
    log_line(LOG_ERRORS, "error", error ? sqlite3_errstr(error) : NULL, "store writable=%s",
             error ? "false" : "true");
  if (!error)
    return;
  store->retry_at = clock_seconds() + RETRY_SECONDS;
  /* On a full disk, the log's own space may be all there is to be had. */
  if (error != SQLITE_BUSY)
    sqlite3_wal_checkpoint_v2(store->writer->handle, NULL, SQLITE_CHECKPOINT_PASSIVE, NULL, NULL);
}

static void commit_batch(Store *store, Writes *batch) {
  Write *first = STAILQ_FIRST(batch);
  int error = transact(store->writer, first, true), worst = SQLITE_OK;
  /* One write that cannot be kept must not take the others with it. */
  bool singly = error && error != SQLITE_BUSY && STAILQ_NEXT(first, link);
  for (Write *write = first; write; write = STAILQ_NEXT(write, link)) {
    write->error = singly ? transact(store->writer, write, false) : error;
    worst = write->error ? write->error : worst;
  }
  note_health(store, worst);
}

/* With the lock held. */
static void report_batch(Store *store, Writes *batch) {
  for (Write *write; (write = STAILQ_FIRST(batch));) {
    STAILQ_REMOVE_HEAD(batch, link);
    if (write->error && write->insistent && !store->closing)
      STAILQ_INSERT_TAIL(&store->retries, write, link);
    else if (write->done)
      STAILQ_INSERT_TAIL(&store->finished, write, link);
    else
      write->finished = true;
  }
  store->has_garbage |= store->sweep.error != SQLITE_OK;
  store->sweep.error = SQLITE_OK;
  uv_cond_broadcast(&store->work_finished);
  if (!STAILQ_EMPTY(&store->finished))
    uv_async_send(&store->committed);
}

/* With the lock held. Returns whether anything is being put off until `retry_at`. */
static bool gather_batch(Store *store, Writes *batch) {
  bool failing = atomic_load(&store->error) != SQLITE_OK;
  bool due = store->closing || clock_seconds() >= store->retry_at;
  if (due)
    STAILQ_CONCAT(batch, &store->retries);
  STAILQ_CONCAT(batch, &store->waiting);
  if (due && !store->closing && store->has_garbage) {
    store->has_garbage = false;
    STAILQ_INSERT_TAIL(batch, &store->sweep, link);
  }
  if (due && !store->closing && failing)
    STAILQ_INSERT_TAIL(batch, &store->probe, link);
  return !due;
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

int store_error(Store *store) {
  return atomic_load(&store->error);
}

void store_sweep(Store *store) {
  uv_mutex_lock(&store->lock);
  store->has_garbage = true;
  uv_cond_signal(&store->work_arrived);
  uv_mutex_unlock(&store->lock);
}

static void apply_sweep(Write *write, Db *db) {
  if (blobs_sweep(db))
    store_sweep(OWNER_OF(write, Store, sweep));
}

/* Writes to the disk and leaves nothing behind. */
static void apply_probe(Write *write, Db *db) {
  (void)write;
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

static bool make_folder(const char *folder) {
  char *path = strdup(folder);
  if (!path)
    return false;
  for (char *slash = path; *slash && (slash = strchr(slash + 1, '/')) && slash[1];) {
    *slash = '\0';
    mkdir(path, 0777);
    *slash = '/';
  }
  free(path);
  return mkdir(folder, 0700) == 0 || errno == EEXIST;
}

/* The kernel drops the lock however the process ends. */
static int lock_folder(const char *folder, Buffer *error) {
  Buffer path = {0};
  buffer_format(&path, "%s/lock", folder);
  int file = !path.failed && make_folder(folder)
                 ? open(path.data, O_RDWR | O_CREAT | O_CLOEXEC, 0600)
                 : -1;
  bool locked = file >= 0 && flock(file, LOCK_EX | LOCK_NB) == 0;
  if (!locked && errno == EWOULDBLOCK)
    buffer_format(error, "the data folder %s is in use by another assimd", folder);
  else if (!locked)
    buffer_format(error, "cannot use the data folder %s: %s", folder, strerror(errno));
  if (!locked && file >= 0)
    close(file);
  buffer_free(&path);
  return locked ? file : -1;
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
  store->sweep.apply = apply_sweep;
  store->probe.apply = apply_probe;
  store->has_garbage = true;
  store->committed.data = store;
  return !uv_mutex_init(&store->lock) && !uv_cond_init(&store->work_arrived) &&
         !uv_cond_init(&store->work_finished) && !uv_async_init(loop, &store->committed, deliver) &&
         !uv_thread_create(&store->thread, write_batches, store);
}

Store *store_open(const char *folder, uv_loop_t *loop, Buffer *error) {
  Store *store = calloc(1, sizeof *store);
  if (!store)
    return NULL;
  Buffer path = {0};
  /* SQLite would read a path that begins with "file:" as a URI. */
  buffer_format(&path, "%s%s/assimd.db", strncmp(folder, "file:", 5) ? "" : "./", folder);
  store->path = buffer_take(&path);
  store->lock_file = lock_folder(folder, error);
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
