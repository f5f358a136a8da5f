/* What the commands share: their flags, their messages, and loading a job file. */
#ifndef CLI_LOCAL_H
#define CLI_LOCAL_H

#include <stdio.h>

#include "cli/command.h"
#include "job/combinations.h"
#include "util/buffer.h"

#define LOCAL_OPTIONS_HELP                                                                         \
  "  --memory SIZE    the memory budget, such as 500M or 8G (ASSIMD_MEMORY; default: 80% of\n"     \
  "                   the machine's, or of a limit on the process)\n"                              \
  "  --threads N      the most threads to use (ASSIMD_THREADS; default: one a processor)\n"        \
  "  --plugins DIR    the folder of model plugins (ASSIMD_PLUGINS)\n"

enum { MOST_LABELS = 16 };

/* The arguments of a command that works on one job, here or in a daemon. NULL is not given. */
typedef struct {
  const char *operand; /* the first: a job's path or id */
  char *const *operands;
  int operand_count;
  const char *format, *output, *memory, *threads, *plugins;
  const char *url, *token_file, *status, *limit, *labels[MOST_LABELS];
  size_t label_count;
  bool watch, help; /* nothing is read after --help */
} Flags;

typedef struct {
  Flags flags;
  JobSettings settings;
} LocalOptions;

/* Each of these explains a failure on standard error. `letters` picks the command's flags from the
 * table in local.c. */
bool read_flags(int argc, char **argv, const char *letters, Flags *flags);
/* Reads --format as text or json. */
bool flags_want_json(const Flags *flags, bool *json);
bool local_options(int argc, char **argv, LocalOptions *options);
/* The job file that the options name. */
typedef struct {
  const JobSettings *settings;
  Buffer text;
  char *path;
  const char *folder;
  Combinations sweep;
} LocalJob;

/* Also checks each combination of a sweep. local_close() is due whatever it returns. */
bool local_open(const LocalOptions *options, LocalJob *file);
/* The job, or that of a combination. */
Job *local_read(const LocalJob *file, size_t combination);
void local_close(LocalJob *file);
bool read_job_file(const char *path, size_t limit, Buffer *text);

/* A variable's value, or NULL if it is unset or empty. */
const char *environment(const char *name);

/* One line on standard error. Control characters, which may come from a job, are shown as "?". */
void complain(const char *format, ...) PRINTF_LIKE(1, 2);
/* For what getopt_long() has just refused. */
void complain_of_option(int letter, char **argv);
void complain_of_faults(const cJSON *faults);
void put_plain(FILE *stream, const char *text);
void print_plain(const char *text);
/* Prints one line of JSON. NULL is taken for a lack of memory. */
ExitStatus print_json(const cJSON *value);

#endif
