/* Room on the disk. SQLite must write in order to delete, so a store that took the last byte could
 * never shrink again. It therefore stops growing while a reserve is still free. */
#ifndef STORE_SPACE_H
#define STORE_SPACE_H

#include "store/db.h"

/* Whether the reserve has been reached. */
bool space_is_short(Db *db);
/* Folds the log into the database as far as readers allow, which also cuts the file to size. */
void space_settle(Db *db);

#endif
