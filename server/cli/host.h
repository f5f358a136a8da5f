/* What this process may use of the machine. */
#ifndef CLI_HOST_H
#define CLI_HOST_H

#include <stdbool.h>
#include <stddef.h>

/* The machine's memory, or the smallest limit of the control groups that hold this process. */
size_t host_memory(void);
size_t host_processors(void);

/* A number of bytes, with an optional K, M, G or T for a power of 1024, and then B or iB. */
bool parse_bytes(const char *text, size_t *bytes);

#endif
