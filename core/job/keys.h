/* The keys of a job, stated once. The tables of keys.c drive the reader's checks of names, ranges
 * and choices, the library's paths, the capabilities and the schema. Each ends with {0}. */
#ifndef JOB_KEYS_H
#define JOB_KEYS_H

#include "base/option.h"

#define LARGEST_COUNT 1e12

/* The whole job, and an object that stands for an array. */
extern const Option JOB_RULE, NETCDF_RULE;
/* Those beside `file`. */
extern const Option FILE_KEYS[];

enum { MOST_KEYS = 96 };

typedef struct {
  size_t count;
  const Option *rules[MOST_KEYS];
  const char *names[MOST_KEYS + 1]; /* ends with NULL */
} KeyList;

/* The lines of a table and of those that it includes, but for any that need other ModelKeys. */
KeyList keys_list(const Option *table, unsigned model_keys);
#define EVERY_MODEL (~0U)
/* NULL if there is none. */
const Option *key_named(const Option *table, const char *name);

#endif
