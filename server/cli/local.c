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
#include "cli/settings.h"

enum { MOST_THREADS = 1024, READ_SIZE = 1 << 20 };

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
  Host host = host_survey(0);
  settings->memory_bytes = memory ? 0 : host.memory / 5 * 4;
  if (memory && (!parse_bytes(memory, &settings->memory_bytes) || !settings->memory_bytes)) {
    complain("--memory (ASSIMD_MEMORY) takes a size such as 500M or 8G, not \"%s\"", memory);
    return false;
  }
  char *end = NULL;
  long count = threads ? strtol(threads, &end, 10) : (long)host.processors;
  if (threads && (*end || count < 1 || count > MOST_THREADS)) {
    complain("--threads (ASSIMD_THREADS) takes a number from 1 to %d, not \"%s\"", MOST_THREADS,
             threads);
    return false;
  }
  settings->threads = size_min((size_t)count, host.blas_callers);
  host.blas_callers = settings->threads;
  return host_reserve(&host, 0);
}

void complain_of_option(int letter, char **argv) {
  char short_form[] = {'-', (char)optopt, '\0'};
  bool is_short = letter == '?' && optopt && strncmp(argv[optind - 1], "--", 2) != 0;
  complain("%s %s; see assimd %s --help", letter == ':' ? "a value must follow" : "unknown option",
           is_short ? short_form : argv[optind - 1], argv[0]);
}

bool read_flags(int argc, char **argv, const char *letters, Flags *flags) {
  const struct {
    const char *name;
    char letter;
    const char **value; /* NULL for a switch */
  } all[] = {{"help", 'h'},
             {"watch", 'w'},
             {"format", 'f', &flags->format},
             {"output", 'o', &flags->output},
             {"memory", 'm', &flags->memory},
             {"threads", 't', &flags->threads},
             {"plugins", 'p', &flags->plugins},
             {"url", 'u', &flags->url},
             {"token-file", 'k', &flags->token_file},
             {"status", 's', &flags->status},
             {"limit", 'n', &flags->limit},
             {"label", 'l', flags->labels}};
  struct option known[COUNT_OF(all) + 1] = {0};
  for (size_t i = 0, count = 0; i < COUNT_OF(all); i++)
    if (all[i].letter == 'h' || strchr(letters, all[i].letter))
      known[count++] = (struct option){all[i].name, all[i].value != NULL, NULL, all[i].letter};
  const char *short_forms = strchr(letters, 'o') ? ":ho:" : ":h";
  opterr = 0;
  for (int letter;
       !flags->help && (letter = getopt_long(argc, argv, short_forms, known, NULL)) != -1;) {
    if (letter == ':' || letter == '?') {
      complain_of_option(letter, argv);
      return false;
    }
    if (letter == 'l' && flags->label_count == MOST_LABELS) {
      complain("--label may be given at most %d times", MOST_LABELS);
      return false;
    }
    for (size_t i = 0; i < COUNT_OF(all); i++)
      if (all[i].letter == letter && all[i].value)
        all[i].value[letter == 'l' ? flags->label_count++ : 0] = optarg;
    flags->watch |= letter == 'w';
    flags->help = letter == 'h';
  }
  flags->operand = argv[optind];
  flags->operands = argv + optind;
  flags->operand_count = argc - optind;
  return true;
}

bool flags_want_json(const Flags *flags, bool *json) {
  *json = flags->format && strcmp(flags->format, "json") == 0;
  if (*json || !flags->format || strcmp(flags->format, "text") == 0)
    return true;
  complain("--format takes text or json, not \"%s\"", flags->format);
  return false;
}

bool local_options(int argc, char **argv, LocalOptions *options) {
  Flags *flags = &options->flags;
  *flags = (Flags){.memory = environment("ASSIMD_MEMORY"),
                   .threads = environment("ASSIMD_THREADS"),
                   .plugins = environment("ASSIMD_PLUGINS")};
  if (!read_flags(argc, argv, "mtpfo", flags) || flags->help)
    return flags->help;
  if (flags->operand_count != 1) {
    complain("name one job file, or - for standard input; see assimd %s --help", argv[0]);
    return false;
  }
  options->settings = (JobSettings){.plugin_folder = flags->plugins, .load_plugins = true};
  return read_limits(flags->memory, flags->threads, &options->settings);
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
    Buffer text = {0};
    job_fault_text(&text, fault);
    complain("%s", text.failed ? "out of memory" : text.data);
    buffer_free(&text);
  }
}

Job *local_read(const LocalJob *file, size_t combination) {
  Buffer made = {0};
  Job *job = NULL;
  JobCheck check =
      file->sweep.count ? combination_job(&file->sweep, combination, &made) : (JobCheck){0};
  const Buffer *text = file->sweep.count ? &made : &file->text;
  JobSource source = {.text = {text->data, text->size}, .folder = file->folder};
  if (check.verdict == JOB_ACCEPTED)
    job_read(&source, file->settings, &job, &check.report);
  if (!job && file->sweep.count)
    combination_blame(&file->sweep, combination, check.report);
  if (!job)
    complain_of_faults(check.report);
  cJSON_Delete(check.report);
  buffer_free(&made);
  return job;
}

bool local_open(const LocalOptions *options, LocalJob *file) {
  *file = (LocalJob){.settings = &options->settings, .path = strdup(options->flags.operand)};
  if (!file->path) {
    complain("out of memory");
    return false;
  }
  file->folder = dirname(file->path);
  if (!read_job_file(options->flags.operand, options->settings.memory_bytes, &file->text))
    return false;
  JobCheck check =
      combinations_open(&file->sweep, (Bytes){file->text.data, file->text.size}, file->settings);
  bool good = check.verdict == JOB_ACCEPTED;
  if (!good)
    complain_of_faults(check.report);
  cJSON_Delete(check.report);
  for (size_t i = 0; good && i < file->sweep.count; i++) {
    Job *job = local_read(file, i);
    good = job != NULL;
    job_free(job);
  }
  return good;
}

void local_close(LocalJob *file) {
  combinations_close(&file->sweep);
  buffer_free(&file->text);
  free(file->path);
  *file = (LocalJob){0};
}
