/* The data folder as files. */
#ifndef STORE_FOLDER_H
#define STORE_FOLDER_H

#include "util/buffer.h"

/* The path of its database, which the caller frees. NULL if memory ran out. */
char *folder_database(const char *folder);
/* Creates it if need be, and keeps every other assimd out until the descriptor that is returned is
 * closed. On failure that is -1, with the reason in `error`. */
int folder_lock(const char *folder, Buffer *error);
/* Makes `copy` a data folder that holds what `folder` held at one moment. A daemon may be using
 * `folder` meanwhile. A database is never replaced, nor left half written. */
bool folder_back_up(const char *folder, const char *copy, Buffer *error);

#endif
