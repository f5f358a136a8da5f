/* Where a command writes its result: standard output, or a file that is replaced only when whole.
 */
#ifndef CLI_DESTINATION_H
#define CLI_DESTINATION_H

#include <limits.h>
#include <stdbool.h>

#include "result/result.h"

#define DESTINATION_HELP                                                                           \
  "  --format FORMAT  json, csv or netcdf (default: by the ending of FILE, else\n"                 \
  "                   ASSIMD_FORMAT, else json); or one of the further tables\n"                   \
  "                   observations.csv, summary.csv, draws.csv and draws.nc\n"                     \
  "  -o, --output FILE\n"                                                                          \
  "                   write the result here; FILE is replaced only by a whole result\n"

typedef struct {
  const char *name, *ending;
  ResultFormat format;
} OutputFormat;

/* The format for --format and --output, each NULL unless given. If there is none, or the path could
 * not be written, it says so and returns NULL. It leaves nothing behind, and opens no pipe. */
const OutputFormat *destination_choose(const char *name, const char *path);

typedef struct {
  int descriptor;
  char path[PATH_MAX], temporary[PATH_MAX]; /* no temporary file for a device or a pipe */
} Destination;

/* These return NULL, or the cause of a failure. A NULL path, or "-", is standard output. */

const char *destination_open(Destination *destination, const char *path);
/* Puts the file in place if `keep`, and otherwise removes it. */
const char *destination_close(Destination *destination, bool keep);

#endif
