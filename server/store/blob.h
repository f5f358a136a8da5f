/* Bytes of any length, kept in chunks: a request, a file, a result or a handover.
 *
 * A blob is written over many short transactions, so it never holds up other writes, and belongs
 * to nobody until one last transaction attaches it to a job. What is never attached is collected.
 * That is what keeps a crash or an abandoned attempt from leaving half a result. */
#ifndef STORE_BLOB_H
#define STORE_BLOB_H

#include "store/store.h"

#define BLOB_REQUEST "request"
#define BLOB_FILE "file"
#define BLOB_RESULT "result"
#define BLOB_HANDOVER "handover"
#define BLOB_RETIRED "retired" /* replaced, but perhaps still being read */

/* Start with {.store = store}. */
typedef struct {
  Store *store;
  int64_t id; /* 0 while everything is still in `tail` */
  uint64_t stored;
  uint64_t most; /* for a result, its limit; otherwise 0 */
  Buffer tail;
  int error;
} BlobWriter;

/* The sink waits for the disk, so it is not for the loop's thread. */
ByteSink blob_sink(BlobWriter *blob);
/* Why writing failed, or NULL. */
const char *blob_fault(const BlobWriter *blob);
/* What has been written so far. The writer must outlive the source. */
ByteSource blob_written(BlobWriter *blob);
/* Within a write. `name` may be NULL. Returns its id. */
int64_t blob_attach(Db *db, const BlobWriter *blob, int64_t job, const char *role,
                    const char *name);
/* Frees the writer, and what it stored unless that was attached. */
void blob_close(BlobWriter *blob, bool attached);

typedef struct {
  Store *store;
  int64_t id;
  uint64_t size;
} BlobReader;

/* Of a query whose first columns are the id and the size. */
BlobReader blob_of_row(Store *store, sqlite3_stmt *row);
/* Only a file has a name. */
bool blob_find(Store *store, int64_t job, const char *role, const char *name, BlobReader *blob);
/* Reading fails once the job has been deleted. `blob` must outlive the source. */
ByteSource blob_source(BlobReader *blob);
/* Visits each blob of a job, until `visit` returns false. Returns whether it got to the end. */
bool blobs_of_job(Store *store, int64_t job,
                  bool (*visit)(void *self, const char *role, const char *name, ByteSource content),
                  void *self);

void blobs_discard_job(Db *db, int64_t job);
/* Small ones go at once, so that their pages serve again without the file shrinking first. */
void blobs_drop_retired(Db *db, Store *store, int64_t job);
void blobs_discard_unfinished(Db *db);
/* The size of the garbage, and of the blobs that are still being written. */
int64_t blobs_unowned_bytes(Db *db);
/* Frees a few megabytes of garbage. Returns whether there may be more. */
bool blobs_collect(Db *db);

#endif
