/* The database's tables, and how an older database is brought up to them. */
#ifndef STORE_SCHEMA_H
#define STORE_SCHEMA_H

#include "store/db.h"
#include "util/buffer.h"

/* Whether this version can use the database, or there is none yet. It writes nothing. */
bool schema_inspect(const char *path, Buffer *error);
/* Opens the database for writing, creating or migrating it. One that is damaged, foreign or newer
 * is left as it is: the answer is then NULL, with the reason in `error`. */
Db *schema_open(const char *path, Buffer *error);

#endif
