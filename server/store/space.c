#include "store/space.h"

#include <stddef.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

/* The reserve is at most a quarter of the disk. With PLENTY_BYTES free the log need not be counted.
 */
static const int64_t RESERVE_BYTES = 64 << 20, PLENTY_BYTES = INT64_C(4) << 30;

Reserve space_reserve(Db *db) {
  const char *path = sqlite3_db_filename(db->handle, "main");
  struct statvfs disk;
  struct stat file;
  if (statvfs(path, &disk) != 0 || disk.f_blocks == 0)
    return RESERVE_WHOLE;
  int64_t room = (int64_t)(disk.f_bavail * disk.f_frsize);
  if (room > PLENTY_BYTES || stat(path, &file) != 0)
    return RESERVE_WHOLE;
  /* Pages that are only in the log will need room in the database too. */
  int64_t owed =
      db_run(db, "PRAGMA page_count", "") * db_run(db, "PRAGMA page_size", "") - file.st_size;
  db_finish(db);
  int64_t quarter = (int64_t)(disk.f_blocks / 4 * disk.f_frsize);
  int64_t reserve = quarter < RESERVE_BYTES ? quarter : RESERVE_BYTES;
  room -= owed > 0 ? owed : 0;
  return room >= reserve ? RESERVE_WHOLE : room >= reserve / 2 ? RESERVE_HALF : RESERVE_LOW;
}

void space_checkpoint(Db *db) {
  sqlite3_wal_checkpoint_v2(db->handle, NULL, SQLITE_CHECKPOINT_PASSIVE, NULL, NULL);
}
