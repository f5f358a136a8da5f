/* One SQLite connection, used by one thread at a time. Its first error is sticky: later statements
 * do nothing until db_finish(), so a caller runs several and checks once. */
#ifndef STORE_DB_H
#define STORE_DB_H

#include <sqlite3.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { DB_MOST_STATEMENTS = 160 };

/* How much of the disk's reserve is left: see space.h. */
typedef enum { RESERVE_WHOLE, RESERVE_HALF, RESERVE_LOW } Reserve;

typedef struct Db {
  sqlite3 *handle;
  int error; /* SQLITE_OK, or the first failure's primary code */
  Reserve reserve;
  struct {
    const char *sql;
    sqlite3_stmt *statement;
  } prepared[DB_MOST_STATEMENTS];
  struct Db *next; /* among the idle readers */
} Db;

/* NULL only if memory ran out; otherwise see `error`. */
Db *db_open(const char *path, int flags);
void db_close(Db *db);

/* Records an SQLite result code, and returns whether all is still well. */
bool db_check(Db *db, int code);
/* Fails a write, as if the disk were full, unless this much of the reserve is left. */
void db_need(Db *db, Reserve reserve);
void db_script(Db *db, const char *sql);

/* `sql` must be a constant: statements are cached by its address. `types` has a letter a parameter:
 * i int64_t, n int64_t with 0 for NULL, d double, t text or NULL, T and B Bytes as text and blob.
 * The values are not copied. */
sqlite3_stmt *db_query(Db *db, const char *sql, const char *types, ...);
bool db_row(Db *db, sqlite3_stmt *rows);
const char *db_text(sqlite3_stmt *row, int column);
/* Cut to fit; empty for NULL. */
void db_copy_text(char *copy, size_t size, sqlite3_stmt *row, int column);
/* Runs a statement to its end. Returns the first value of its last row, or 0. */
int64_t db_run(Db *db, const char *sql, const char *types, ...);

/* Ends every open query, and returns and forgets the error. */
int db_finish(Db *db);

#endif
