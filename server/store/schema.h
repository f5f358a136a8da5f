/* The database's tables, and how an older database is brought up to them. */
#ifndef STORE_SCHEMA_H
#define STORE_SCHEMA_H

#include "store/db.h"
#include "util/buffer.h"

/* Opens the database for writing, creating or migrating it. One that is damaged, foreign or newer
 * is left as it is: the answer is then NULL, with the reason in `error`. */
Db *schema_open(const char *path, Buffer *error);

#endif
