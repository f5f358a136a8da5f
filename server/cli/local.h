/* What the commands that work without a daemon share: their options, and loading a job file. */
#ifndef CLI_LOCAL_H
#define CLI_LOCAL_H

#include <stdio.h>

#include "cli/command.h"
#include "job/job.h"
#include "util/buffer.h"

#define LOCAL_OPTIONS_HELP                                                                         \
  "  --memory SIZE    the memory budget, such as 500M or 8G (ASSIMD_MEMORY; default: 80% of\n"     \
  "                   the machine's, or of the container's limit)\n"                               \
  "  --threads N      the most threads to use (ASSIMD_THREADS; default: one a processor)\n"        \
  "  --plugins DIR    the folder of model plugins (ASSIMD_PLUGINS)\n"

typedef struct {
  const char *job;             /* a path, or "-" */
  const char *format, *output; /* NULL unless given */
  JobSettings settings;
  bool help; /* it was asked for, and nothing else is set */
} LocalOptions;

/* Each of these explains a failure on standard error. */
bool local_options(int argc, char **argv, LocalOptions *options);
Job *local_job(const LocalOptions *options);
bool read_job_file(const char *path, size_t limit, Buffer *text);

/* A variable's value, or NULL if it is unset or empty. */
const char *environment(const char *name);

/* One line on standard error. Control characters, which may come from a job, are shown as "?". */
void complain(const char *format, ...) PRINTF_LIKE(1, 2);
/* After getopt_long() has returned ':' or '?'. */
void complain_of_option(int letter, char **argv);
void complain_of_faults(const cJSON *faults);
void put_plain(FILE *stream, const char *text);
void print_plain(const char *text);
/* Prints one line of JSON. NULL is taken for a lack of memory. */
ExitStatus print_json(const cJSON *value);

#endif
