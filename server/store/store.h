/* The data folder: one SQLite database in WAL mode. Any thread reads, each on a connection of its
 * own. One thread writes: it commits all the writes that are waiting in one transaction, so that
 * they share a sync of the disk, and reports each only once it is durable. */
#ifndef STORE_STORE_H
#define STORE_STORE_H

#include <sys/queue.h>
#include <uv.h>

#include "store/db.h"
#include "util/buffer.h"

typedef struct {
  const char *folder;
  size_t retain_age, retain_size; /* seconds and bytes; 0 for no limit */
  size_t max_result;              /* bytes */
} StoreSettings;

typedef struct Store Store;

typedef struct Write Write;
struct Write {
  /* On the writer's thread, inside a transaction. It runs again if that is rolled back. */
  void (*apply)(Write *write, Db *db);
  /* On the loop's thread. */
  void (*done)(Write *write);
  bool retry; /* tried again until it succeeds, or the store closes */
  int error;  /* afterwards: an SQLite code */

  bool finished;
  STAILQ_ENTRY(Write) link;
};

/* Creates the folder if need be, and locks it. NULL on failure, with the reason in `error`. */
Store *store_open(const StoreSettings *settings, uv_loop_t *loop, Buffer *error);
/* Tries the waiting writes once more. The loop must run again to free the store. */
void store_close(Store *store);

const StoreSettings *store_settings(const Store *store);

void store_write(Store *store, Write *write);
/* Waits for the commit, so never on the loop's thread. `done` is not used. Returns the error. */
int store_write_now(Store *store, Write *write);
/* The error of the latest write. While there is one, the store keeps testing for recovery. */
int store_error(Store *store);
/* Starts giving the space of discarded blobs back, a little at a time. */
void store_collect(Store *store);

/* Lends a connection for reading. If none can be opened, the one lent has its error set. */
Db *store_read(Store *store);
/* Takes it back, ends any transaction, and returns whether every read succeeded. */
bool store_read_end(Store *store, Db *db);

#endif
