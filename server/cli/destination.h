/* Where a command writes its result: standard output, or a file that is replaced only when whole.
 */
#ifndef CLI_DESTINATION_H
#define CLI_DESTINATION_H

#include <limits.h>
#include <stdbool.h>

typedef struct {
  int descriptor;
  char path[PATH_MAX], draft[PATH_MAX]; /* no draft for a device or a pipe */
} Destination;

/* These return NULL, or the cause of a failure. A NULL path, or "-", is standard output. */

/* Whether the path could be written. It leaves nothing behind, and opens no pipe. */
const char *destination_probe(const char *path);
const char *destination_open(Destination *destination, const char *path);
/* Puts the file in place if `keep`, and otherwise removes it. */
const char *destination_close(Destination *destination, bool keep);

#endif
