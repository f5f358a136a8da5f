#include "cli/local.h"

#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <libgen.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/display.h"
#include "cli/host.h"

enum { MOST_THREADS = 1024, READ_SIZE = 1 << 20 };

/* The length of the character at `text`, or 0 if a terminal might act on it: a control, a mark that
 * reorders text, or a byte that is not UTF-8. */
static size_t plain_length(const char *text, const char *end) {
  const unsigned char *c = (const unsigned char *)text;
  size_t length = utf8_length(text, end);
  bool reorders = length == 3 && c[0] == 0xe2 &&
                  ((c[1] == 0x80 && c[2] >= 0xaa && c[2] <= 0xae) ||
                   (c[1] == 0x81 && c[2] >= 0xa6 && c[2] <= 0xa9));
  bool control = *c < 0x20 || *c == 0x7f || (length == 2 && c[0] == 0xc2 && c[1] < 0xa0);
  return control || reorders ? 0 : length;
}

void put_plain(FILE *stream, const char *text) {
  for (const char *end = text + strlen(text); text < end;) {
    size_t length = plain_length(text, end);
    fwrite(length ? text : "?", 1, size_max(length, 1), stream);
    text += size_max(utf8_length(text, end), 1);
  }
}

void print_plain(const char *text) {
  put_plain(stdout, text);
}

void complain(const char *format, ...) {
  char text[4096];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(text, sizeof text, format, arguments);
  va_end(arguments);
  fputs("assimd: ", stderr);
  put_plain(stderr, text);
  fputs("\n", stderr);
}

ExitStatus print_json(const cJSON *value) {
  Buffer text = {.failed = !value};
  if (value)
    buffer_json(&text, value);
  bool printed = !text.failed && puts(text.data) >= 0 && fflush(stdout) == 0;
  if (!printed)
    complain("cannot write to standard output: %s", strerror(text.failed ? ENOMEM : errno));
  buffer_free(&text);
  return printed ? EXIT_DONE : EXIT_RUN_FAILED;
}

const char *environment(const char *name) {
  const char *value = getenv(name);
  return value && *value ? value : NULL;
}

static bool read_limits(const char *memory, const char *threads, JobSettings *settings) {
  settings->memory_bytes = memory ? 0 : host_memory() / 5 * 4;
  if (memory && (!parse_bytes(memory, &settings->memory_bytes) || !settings->memory_bytes)) {
    complain("--memory (ASSIMD_MEMORY) takes a size such as 500M or 8G, not \"%s\"", memory);
    return false;
  }
  char *end = NULL;
  long count = threads ? strtol(threads, &end, 10) : (long)host_processors();
  if (threads && (*end || count < 1 || count > MOST_THREADS)) {
    complain("--threads (ASSIMD_THREADS) takes a number from 1 to %d, not \"%s\"", MOST_THREADS,
             threads);
    return false;
  }
  settings->threads = (size_t)count;
  return true;
}

void complain_of_option(int letter, char **argv) {
  char short_form[] = {'-', (char)optopt, '\0'};
  bool is_short = letter == '?' && optopt && strncmp(argv[optind - 1], "--", 2) != 0;
  complain("%s %s; see assimd %s --help", letter == ':' ? "a value must follow" : "unknown option",
           is_short ? short_form : argv[optind - 1], argv[0]);
}

bool local_options(int argc, char **argv, LocalOptions *options) {
  static const struct option known[] = {{"memory", required_argument, NULL, 'm'},
                                        {"threads", required_argument, NULL, 't'},
                                        {"plugins", required_argument, NULL, 'p'},
                                        {"format", required_argument, NULL, 'f'},
                                        {"output", required_argument, NULL, 'o'},
                                        {"help", no_argument, NULL, 'h'},
                                        {0}};
  const char *memory = environment("ASSIMD_MEMORY"), *threads = environment("ASSIMD_THREADS");
  *options = (LocalOptions){
      .settings = {.plugin_folder = environment("ASSIMD_PLUGINS"), .load_plugins = true}};
  opterr = 0;
  for (int letter; (letter = getopt_long(argc, argv, ":ho:", known, NULL)) != -1;) {
    const char **value = letter == 'm'   ? &memory
                         : letter == 't' ? &threads
                         : letter == 'p' ? &options->settings.plugin_folder
                         : letter == 'f' ? &options->format
                         : letter == 'o' ? &options->output
                                         : NULL;
    options->help = letter == 'h';
    if (options->help)
      return true;
    if (!value) {
      complain_of_option(letter, argv);
      return false;
    }
    *value = optarg;
  }
  if (optind != argc - 1) {
    complain("name one job file, or - for standard input; see assimd %s --help", argv[0]);
    return false;
  }
  options->job = argv[optind];
  return read_limits(memory, threads, &options->settings);
}

static const char *read_to_end(int descriptor, size_t limit, Buffer *text) {
  for (ssize_t count = 1; count != 0;) {
    char *room = buffer_reserve(text, READ_SIZE);
    if (!room || (limit && text->size > limit))
      return "it is larger than the memory budget";
    count = read(descriptor, room, READ_SIZE);
    if (count < 0 && errno != EINTR)
      return strerror(errno);
    text->size += count > 0 ? (size_t)count : 0;
  }
  return NULL;
}

bool read_job_file(const char *path, size_t limit, Buffer *text) {
  bool piped = strcmp(path, "-") == 0;
  int descriptor = piped ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC);
  const char *cause = descriptor < 0 ? strerror(errno) : read_to_end(descriptor, limit, text);
  if (!piped && descriptor >= 0)
    close(descriptor);
  if (cause)
    complain("cannot read %s: %s", piped ? "standard input" : path, cause);
  return !cause;
}

void complain_of_faults(const cJSON *faults) {
  if (!faults)
    complain("out of memory");
  for (const cJSON *fault = faults ? faults->child : NULL; fault; fault = fault->next) {
    const char *pointer = json_text(fault, "pointer");
    complain("%s%s%s", pointer, *pointer ? ": " : "", json_text(fault, "detail"));
  }
}

Job *local_job(const LocalOptions *options) {
  Buffer text = {0};
  Job *job = NULL;
  char *path = strdup(options->job);
  if (!path) {
    complain("out of memory");
  } else if (read_job_file(options->job, options->settings.memory_bytes, &text)) {
    JobSource source = {.text = {text.data, text.size}, .folder = dirname(path)};
    cJSON *faults;
    if (job_read(&source, &options->settings, &job, &faults) != JOB_ACCEPTED)
      complain_of_faults(faults);
    cJSON_Delete(faults);
  }
  free(path);
  buffer_free(&text);
  return job;
}
