/* Finds the known name nearest to a misspelt one. */
#ifndef BASE_NAMES_H
#define BASE_NAMES_H

#include <stddef.h>

/* Start with {.wanted = name}, offer each candidate, then read `best` (NULL if none was offered).
 */
typedef struct {
  const char *wanted, *best;
  size_t distance;
} NearestName;

void nearest_name_offer(NearestName *nearest, const char *candidate);

#endif
