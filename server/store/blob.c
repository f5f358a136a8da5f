#include "store/blob.h"

#include <stdlib.h>
#include <string.h>

#include "util/owner.h"

/* Both are part of the stored format: chunk n of a blob is the row id * MOST_CHUNKS + n. */
enum { CHUNK_BYTES = 64 << 10, MOST_CHUNKS = 1 << 24 };
enum { FLUSH_BYTES = 16 * CHUNK_BYTES, COLLECTED_CHUNKS = 64 };

/* A sweep's member has those of the sweep's files that it names, perhaps percent-encoded. */
#define BLOBS_OF_JOB                                                                               \
  "SELECT id, size, role, name FROM blobs WHERE job = ?1 UNION ALL"                                \
  " SELECT blobs.id, size, role, blobs.name FROM jobs AS member"                                   \
  " JOIN jobs AS sweep ON sweep.id = member.sweep JOIN blobs ON job = sweep.serial"                \
  " WHERE member.serial = ?1 AND role = 'file' AND (instr(blobs.name, '%') OR"                     \
  "  blobs.name IN (SELECT value FROM json_each(member.sweep_files)))"

static int64_t place_of(int64_t blob, uint64_t offset) {
  return blob * MOST_CHUNKS + (int64_t)(offset / CHUNK_BYTES);
}

static void insert_tail(Db *db, const BlobWriter *blob, int64_t id) {
  if (blob->stored + blob->tail.size >= (uint64_t)CHUNK_BYTES * MOST_CHUNKS)
    db_check(db, SQLITE_TOOBIG);
  for (size_t done = 0; done < blob->tail.size; done += CHUNK_BYTES)
    db_run(db, "INSERT INTO chunks VALUES (?, ?)", "iB", place_of(id, blob->stored + done),
           (Bytes){blob->tail.data + done, size_min(CHUNK_BYTES, blob->tail.size - done)});
}

typedef struct {
  Write write;
  const BlobWriter *blob;
  int64_t id;
} BlobWrite;

static void apply_flush(Write *write, Db *db) {
  BlobWrite *flush = OWNER_OF(write, BlobWrite, write);
  db_need(db, RESERVE_WHOLE);
  db_run(db, "REPLACE INTO blobs (id, size) VALUES (?, ?)", "ni", flush->blob->id,
         (int64_t)(flush->blob->stored + flush->blob->tail.size));
  flush->id = sqlite3_last_insert_rowid(db->handle);
  insert_tail(db, flush->blob, flush->id);
}

static void flush_tail(BlobWriter *blob) {
  BlobWrite flush = {.write.apply = apply_flush, .blob = blob};
  blob->error = store_write_now(blob->store, &flush.write);
  if (blob->error)
    return;
  blob->id = flush.id;
  blob->stored += blob->tail.size;
  blob->tail.size = 0;
}

const char *blob_fault(const BlobWriter *blob) {
  if (blob->error == SQLITE_TOOBIG && blob->most)
    return "it is past the daemon's limit on the size of a result (--max-result)";
  return blob->error ? sqlite3_errstr(blob->error) : NULL;
}

static const char *append(void *self, const void *data, size_t size) {
  BlobWriter *blob = self;
  if (!blob->error && blob->most && blob->stored + blob->tail.size + size > blob->most)
    blob->error = SQLITE_TOOBIG;
  for (size_t done = 0; done < size && !blob->error;) {
    size_t part = size_min(size - done, FLUSH_BYTES - blob->tail.size);
    buffer_append(&blob->tail, (const char *)data + done, part);
    done += part;
    if (blob->tail.failed)
      blob->error = SQLITE_NOMEM;
    else if (blob->tail.size == FLUSH_BYTES)
      flush_tail(blob);
  }
  return blob_fault(blob);
}

ByteSink blob_sink(BlobWriter *blob) {
  return (ByteSink){.write = append, .self = blob};
}

int64_t blob_attach(Db *db, const BlobWriter *blob, int64_t job, const char *role,
                    const char *name) {
  db_run(db, "REPLACE INTO blobs VALUES (?, ?, ?, ?, ?)", "nitti", blob->id, job, role, name,
         (int64_t)(blob->stored + blob->tail.size));
  int64_t id = sqlite3_last_insert_rowid(db->handle);
  insert_tail(db, blob, id);
  return id;
}

typedef struct {
  Write write;
  Store *store;
  int64_t id;
} Discard;

static void apply_discard(Write *write, Db *db) {
  Discard *discard = OWNER_OF(write, Discard, write);
  db_run(db, "UPDATE blobs SET job = 0 WHERE id = ? AND job IS NULL", "i", discard->id);
  store_collect(discard->store);
}

static void free_discard(Write *write) {
  free(OWNER_OF(write, Discard, write));
}

void blob_close(BlobWriter *blob, bool attached) {
  /* Without memory for this, the next start collects it. */
  Discard *discard = blob->id && !attached ? malloc(sizeof *discard) : NULL;
  if (discard) {
    *discard = (Discard){.write = {.apply = apply_discard, .done = free_discard, .retry = true},
                         .store = blob->store,
                         .id = blob->id};
    store_write(blob->store, &discard->write);
  }
  buffer_free(&blob->tail);
  *blob = (BlobWriter){.store = blob->store};
}

BlobReader blob_of_row(Store *store, sqlite3_stmt *row) {
  return (BlobReader){store, sqlite3_column_int64(row, 0), (uint64_t)sqlite3_column_int64(row, 1)};
}

bool blob_find(Store *store, int64_t job, const char *role, const char *name, BlobReader *blob) {
  Db *db = store_read(store);
  sqlite3_stmt *row =
      db_query(db, "SELECT id, size FROM (" BLOBS_OF_JOB ") WHERE role = ?2 AND name IS ?3", "itt",
               job, role, name);
  bool found = db_row(db, row);
  if (found)
    *blob = blob_of_row(store, row);
  return store_read_end(store, db) && found;
}

static bool read_range(void *self, uint64_t offset, void *data, size_t size) {
  const BlobReader *blob = self;
  if (offset > blob->size || size > blob->size - offset)
    return false;
  Db *db = store_read(blob->store);
  bool read = !db->error;
  for (size_t done = 0; done < size && read;) {
    size_t within = (offset + done) % CHUNK_BYTES;
    size_t part = size_min(size - done, CHUNK_BYTES - within);
    sqlite3_blob *chunk = NULL;
    read = sqlite3_blob_open(db->handle, "main", "chunks", "data",
                             place_of(blob->id, offset + done), 0, &chunk) == SQLITE_OK &&
           sqlite3_blob_read(chunk, (char *)data + done, (int)part, (int)within) == SQLITE_OK;
    sqlite3_blob_close(chunk);
    done += part;
  }
  return store_read_end(blob->store, db) && read;
}

ByteSource blob_source(BlobReader *blob) {
  return (ByteSource){.read = read_range, .self = blob, .size = blob->size};
}

static bool read_written(void *self, uint64_t offset, void *data, size_t size) {
  const BlobWriter *blob = self;
  if (size_add(offset, size) > blob->stored + blob->tail.size)
    return false;
  size_t stored = offset < blob->stored ? size_min(size, blob->stored - offset) : 0;
  if (size > stored)
    memcpy((char *)data + stored, blob->tail.data + (offset + stored - blob->stored),
           size - stored);
  return !stored ||
         read_range(&(BlobReader){blob->store, blob->id, blob->stored}, offset, data, stored);
}

ByteSource blob_written(BlobWriter *blob) {
  return (ByteSource){.read = read_written, .self = blob, .size = blob->stored + blob->tail.size};
}

bool blobs_of_job(Store *store, int64_t job,
                  bool (*visit)(void *self, const char *role, const char *name, ByteSource content),
                  void *self) {
  Db *db = store_read(store);
  sqlite3_stmt *rows = db_query(db, BLOBS_OF_JOB, "i", job);
  bool going = true;
  while (going && db_row(db, rows)) {
    BlobReader blob = blob_of_row(store, rows);
    going = visit(self, db_text(rows, 2), db_text(rows, 3), blob_source(&blob));
  }
  return store_read_end(store, db) && going;
}

void blobs_discard_job(Db *db, int64_t job) {
  db_run(db, "UPDATE blobs SET job = 0 WHERE job = ?", "i", job);
}

void blobs_drop_retired(Db *db, Store *store, int64_t job) {
  db_run(db, "UPDATE blobs SET job = 0 WHERE job = ? AND role = '" BLOB_RETIRED "' AND size > ?",
         "ii", job, (int64_t)FLUSH_BYTES);
  if (sqlite3_changes(db->handle))
    store_collect(store);
  for (int64_t id;
       (id = db_run(db, "SELECT id FROM blobs WHERE job = ? AND role = '" BLOB_RETIRED "' LIMIT 1",
                    "i", job));) {
    db_run(db, "DELETE FROM chunks WHERE place >= ? AND place < ?", "ii", place_of(id, 0),
           place_of(id + 1, 0));
    db_run(db, "DELETE FROM blobs WHERE id = ?", "i", id);
  }
}

void blobs_discard_unfinished(Db *db) {
  db_run(db, "UPDATE blobs SET job = 0 WHERE job IS NULL", "");
}

int64_t blobs_unowned_bytes(Db *db) {
  return db_run(db, "SELECT sum(size) FROM blobs WHERE job = 0 OR job IS NULL", "");
}

bool blobs_collect(Db *db) {
  int64_t budget = COLLECTED_CHUNKS, id = 0;
  while (budget > 0 && (id = db_run(db, "SELECT id FROM blobs WHERE job = 0 LIMIT 1", ""))) {
    db_run(db,
           "DELETE FROM chunks WHERE place IN"
           " (SELECT place FROM chunks WHERE place >= ? AND place < ? ORDER BY place DESC LIMIT ?)",
           "iii", place_of(id, 0), place_of(id + 1, 0), budget);
    int64_t removed = sqlite3_changes(db->handle);
    if (removed < budget)
      db_run(db, "DELETE FROM blobs WHERE id = ?", "i", id);
    budget -= removed + 1;
  }
  /* A database that was restored from a dump has no auto-vacuum, and never shrinks. */
  int64_t pages = db_run(db, "PRAGMA page_count", "");
  db_script(db,
            "PRAGMA incremental_vacuum(1100)"); /* the 4 kB pages of COLLECTED_CHUNKS, and more */
  return id || db_run(db, "PRAGMA page_count", "") < pages;
}
