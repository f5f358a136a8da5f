/* Finds the separator and the header of a table whose columns nobody has named yet. It only
 * suggests names: whatever is then read finds its header by them. */
#ifndef TABLE_GUESS_H
#define TABLE_GUESS_H

#include "table/header.h"

/* As header_find(), trying each of the separators. A table may have no header. */
Status header_guess(Context *context, const Scanner *scanner, const TableQuery *query,
                    const char *separators, Header *header);

#endif
