#include "store/db.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "util/bytes.h"

enum { BUSY_MILLISECONDS = 1000 };

Db *db_open(const char *path, int flags) {
  Db *db = calloc(1, sizeof *db);
  if (db && db_check(db, sqlite3_open_v2(path, &db->handle, flags | SQLITE_OPEN_NOMUTEX, NULL)))
    sqlite3_busy_timeout(db->handle, BUSY_MILLISECONDS);
  return db;
}

void db_close(Db *db) {
  if (!db)
    return;
  for (size_t i = 0; i < DB_MOST_STATEMENTS; i++)
    sqlite3_finalize(db->prepared[i].statement);
  sqlite3_close(db->handle);
  free(db);
}

bool db_check(Db *db, int code) {
  if (!db->error && code != SQLITE_ROW && code != SQLITE_DONE)
    db->error = code & 0xff;
  if ((code & 0xff) == SQLITE_IOERR) {
    int cause = sqlite3_system_errno(db->handle);
    if (cause == ENOSPC || cause == EDQUOT || cause == EFBIG)
      db->error = SQLITE_FULL;
  }
  return !db->error;
}

void db_need(Db *db, Reserve reserve) {
  db_check(db, db->reserve > reserve ? SQLITE_FULL : SQLITE_OK);
}

void db_script(Db *db, const char *sql) {
  if (!db->error)
    db_check(db, sqlite3_exec(db->handle, sql, NULL, NULL, NULL));
}

static sqlite3_stmt *prepare(Db *db, const char *sql) {
  size_t i = 0;
  while (i < DB_MOST_STATEMENTS && db->prepared[i].sql && db->prepared[i].sql != sql)
    i++;
  if (!db_check(db, i < DB_MOST_STATEMENTS ? SQLITE_OK : SQLITE_MISUSE))
    return NULL;
  sqlite3_stmt **statement = &db->prepared[i].statement;
  if (*statement)
    sqlite3_reset(*statement);
  else if (db_check(db, sqlite3_prepare_v3(db->handle, sql, -1, SQLITE_PREPARE_PERSISTENT,
                                           statement, NULL)))
    db->prepared[i].sql = sql;
  return *statement;
}

static int bind(sqlite3_stmt *statement, int place, char type, va_list *values) {
  if (type == 'd')
    return sqlite3_bind_double(statement, place, va_arg(*values, double));
  if (type == 't')
    return sqlite3_bind_text(statement, place, va_arg(*values, const char *), -1, SQLITE_STATIC);
  if (type == 'i' || type == 'n') {
    int64_t number = va_arg(*values, int64_t);
    return number || type == 'i' ? sqlite3_bind_int64(statement, place, number)
                                 : sqlite3_bind_null(statement, place);
  }
  Bytes bytes = va_arg(*values, Bytes);
  return type == 'T' ? sqlite3_bind_text64(statement, place, bytes.data, bytes.size, SQLITE_STATIC,
                                           SQLITE_UTF8)
                     : sqlite3_bind_blob64(statement, place, bytes.data, bytes.size, SQLITE_STATIC);
}

static sqlite3_stmt *start(Db *db, const char *sql, const char *types, va_list *values) {
  sqlite3_stmt *statement = prepare(db, sql);
  for (int i = 0; !db->error && types[i]; i++)
    db_check(db, bind(statement, i + 1, types[i], values));
  return statement;
}

sqlite3_stmt *db_query(Db *db, const char *sql, const char *types, ...) {
  va_list values;
  va_start(values, types);
  sqlite3_stmt *rows = start(db, sql, types, &values);
  va_end(values);
  return rows;
}

bool db_row(Db *db, sqlite3_stmt *rows) {
  if (db->error)
    return false;
  int code = sqlite3_step(rows);
  db_check(db, code);
  return code == SQLITE_ROW;
}

const char *db_text(sqlite3_stmt *row, int column) {
  return (const char *)sqlite3_column_text(row, column);
}

int64_t db_run(Db *db, const char *sql, const char *types, ...) {
  va_list values;
  va_start(values, types);
  sqlite3_stmt *rows = start(db, sql, types, &values);
  va_end(values);
  int64_t value = 0;
  while (db_row(db, rows))
    value = sqlite3_column_int64(rows, 0);
  return value;
}

int db_finish(Db *db) {
  for (size_t i = 0; i < DB_MOST_STATEMENTS && db->prepared[i].sql; i++)
    if (sqlite3_stmt_busy(db->prepared[i].statement))
      sqlite3_reset(db->prepared[i].statement);
  int error = db->error;
  db->error = SQLITE_OK;
  return error;
}

void db_copy_text(char *copy, size_t size, sqlite3_stmt *row, int column) {
  const char *text = db_text(row, column);
  snprintf(copy, size, "%s", text ? text : "");
}
