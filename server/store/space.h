/* Room on the disk. SQLite must write in order to delete, so a store that took the last byte could
 * never shrink again. It therefore takes nothing new while a reserve is still free. Jobs that it
 * has accepted may use half of that, and the rest is for ending and deleting them. */
#ifndef STORE_SPACE_H
#define STORE_SPACE_H

#include "store/db.h"

Reserve space_reserve(Db *db);
/* Folds the log into the database as far as readers allow, which also cuts the file to size. */
void space_checkpoint(Db *db);

#endif
