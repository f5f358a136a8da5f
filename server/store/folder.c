#include "store/folder.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "store/schema.h"

static char *path_in(const char *folder, const char *name) {
  Buffer path = {0};
  /* SQLite would read a path that begins with "file:" as a URI. */
  buffer_format(&path, "%s%s/%s", strncmp(folder, "file:", 5) != 0 ? "" : "./", folder, name);
  return buffer_take(&path);
}

char *folder_database(const char *folder) {
  return path_in(folder, "assimd.db");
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
int folder_lock(const char *folder, Buffer *error) {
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

static bool sync_path(const char *path) {
  int file = open(path, O_RDONLY | O_CLOEXEC);
  bool synced = file >= 0 && fsync(file) == 0;
  if (file >= 0)
    close(file);
  return synced;
}

/* One statement reads one snapshot, and in WAL mode that holds up no writer. */
static bool copy_database(const char *source, const char *temporary, Buffer *error) {
  Db *db = db_open(source, SQLITE_OPEN_READONLY);
  if (!db)
    return false;
  unlink(temporary); /* of a backup that was killed */
  db_run(db, "VACUUM INTO ?", "t", temporary);
  int code = db_finish(db);
  if (code)
    buffer_format(error, "cannot copy %s to %s: %s", source, temporary, sqlite3_errstr(code));
  db_close(db);
  return !code;
}

static bool publish_copy(const char *source, const char *copy, Buffer *error) {
  char *temporary = path_in(copy, "assimd.db.partial"), *target = folder_database(copy);
  char *log = path_in(copy, "assimd.db-wal");
  bool done = false;
  if (!temporary || !target || !log) {
    buffer_text(error, "out of memory");
  } else if (access(target, F_OK) == 0 || access(log, F_OK) == 0) {
    buffer_format(error, "%s already holds a database", copy);
  } else {
    done = copy_database(source, temporary, error) && schema_inspect(temporary, error) &&
           sync_path(temporary) && rename(temporary, target) == 0 && sync_path(copy);
    if (!done && !error->size)
      buffer_format(error, "cannot write %s: %s", target, strerror(errno));
    unlink(temporary);
  }
  free(temporary);
  free(target);
  free(log);
  return done;
}

bool folder_back_up(const char *folder, const char *copy, Buffer *error) {
  char *source = folder_database(folder);
  int lock = -1;
  if (source && access(source, R_OK) != 0)
    buffer_format(error, "cannot read %s: %s", source, strerror(errno));
  else if (source)
    lock = folder_lock(copy, error);
  bool done = lock >= 0 && publish_copy(source, copy, error);
  if (lock >= 0)
    close(lock);
  free(source);
  return done;
}
