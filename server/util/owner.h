#ifndef UTIL_OWNER_H
#define UTIL_OWNER_H

#include <stddef.h>

/* The struct of which `pointer` is the named member. */
#define OWNER_OF(pointer, type, member) ((type *)(void *)((char *)(pointer)-offsetof(type, member)))

#endif
