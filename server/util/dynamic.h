/* Libraries that are loaded when first needed, so that they do not slow every start. */
#ifndef UTIL_DYNAMIC_H
#define UTIL_DYNAMIC_H

#include <stdbool.h>
#include <stddef.h>

/* The first of these that loads, or NULL. It is never unloaded. */
void *dynamic_open(const char *const *names, size_t count);
/* Sets the function pointer at `function`, and returns whether the library has the name. */
bool dynamic_find(void *library, const char *name, void *function);

#endif
