/* Deletes the jobs that ended longest ago, while they are too old or the store is too large. */
#ifndef STORE_RETENTION_H
#define STORE_RETENTION_H

#include "store/store.h"

/* Within a write. It deletes a few at a time, and returns how many. */
size_t retention_apply(Db *db, const StoreSettings *settings);
/* Whether the store is past its size with no job left to delete for that. */
bool retention_lacks_room(Db *db, const StoreSettings *settings);

#endif
