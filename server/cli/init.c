/* assimd init: writes a job to start from, for a table. */
#include <errno.h>
#include <getopt.h>
#include <string.h>

#include "base/report.h"
#include "cli/host.h"
#include "cli/local.h"
#include "starter/starter.h"

enum { HELP = 'h', FIRST_CHOICE = 256, LONGEST_FLAG = 16, LISTED_COLUMNS = 30 };

typedef char FlagName[LONGEST_FLAG];

static void name_flags(FlagName *names) {
  for (ChoiceKind kind = 0; kind < CHOICE_KINDS; kind++) {
    snprintf(names[kind], sizeof names[kind], "%s", choice_rules[kind].name);
    for (char *c = names[kind]; (c = strchr(c, '_'));)
      *c = '-';
  }
}

static ExitStatus print_usage(FlagName *names) {
  fputs(
      "Usage: assimd init FILE [OPTIONS] > job.json\n\n"
      "Prints a job that fits a simple model to a column of the table FILE. What no option states\n"
      "is chosen from the table. The job names FILE as it is written here.\n\n",
      stdout);
  for (ChoiceKind kind = 0; kind < CHOICE_KINDS; kind++)
    printf("  %-22s %s\n", report_path("--%s %s", names[kind], choice_rules[kind].placeholder).text,
           choice_rules[kind].help);
  return fflush(stdout) == 0 ? EXIT_DONE : EXIT_RUN_FAILED;
}

/* False, with the exit status, after the help or a complaint. */
static bool read_choices(int argc, char **argv, Choice *choices, ExitStatus *status) {
  FlagName names[CHOICE_KINDS];
  struct option known[CHOICE_KINDS + 2] = {[CHOICE_KINDS] = {"help", no_argument, NULL, HELP}};
  name_flags(names);
  for (int kind = 0; kind < CHOICE_KINDS; kind++)
    known[kind] = (struct option){names[kind], required_argument, NULL, FIRST_CHOICE + kind};
  *status = EXIT_BAD_INPUT;
  opterr = 0;
  for (int letter; (letter = getopt_long(argc, argv, ":h", known, NULL)) != -1;) {
    if (letter == HELP) {
      *status = print_usage(names);
      return false;
    }
    if (letter < FIRST_CHOICE) {
      complain_of_option(letter, argv);
      return false;
    }
    ChoiceKind kind = (ChoiceKind)(letter - FIRST_CHOICE);
    if (!choice_add(choices, kind, optarg) || choices[CHOICE_VALUES].count > 1) {
      complain("--%s is given too often", names[kind]);
      return false;
    }
  }
  if (argc - optind != 1 || strcmp(argv[optind], "-") == 0)
    complain("name one table; see assimd init --help");
  return argc - optind == 1 && strcmp(argv[optind], "-") != 0;
}

static const char *print_warning(void *self, const Item *item) {
  (void)self;
  complain("warning: %s", item->text);
  return NULL;
}

static void list_names(Buffer *line, const char *const *names) {
  for (size_t i = 0; names[i]; i++)
    buffer_format(line, "%s\"%s\"", i ? ", " : "", names[i]);
}

/* A choice that the user did not make must not pass unseen. */
static void tell_choices(const Preview *preview, bool has_job) {
  const char *names[LISTED_COLUMNS + 1] = {0};
  for (size_t i = 0; i < size_min(preview->columns.count, LISTED_COLUMNS); i++)
    names[i] = preview->columns.items[i].name;
  Buffer line = {0};
  buffer_text(&line, "the columns are ");
  list_names(&line, names);
  buffer_text(&line, preview->columns.count > LISTED_COLUMNS ? ", ..." : "");
  if (has_job) {
    buffer_format(&line, "; the job fits the template %s to \"%s\" against ",
                  preview_choice(preview, CHOICE_TEMPLATE), preview_choice(preview, CHOICE_VALUES));
    list_names(&line, preview->choices[CHOICE_TIME].items);
    buffer_text(&line, preview_choice(preview, CHOICE_TIME) ? "" : "the row's number");
    if (preview_choice(preview, CHOICE_UNIT))
      buffer_format(&line, ", in %s", preview_choice(preview, CHOICE_UNIT));
  }
  if (!line.failed)
    complain("%s", line.data);
  buffer_free(&line);
}

static ExitStatus init(int argc, char **argv) {
  Preview preview = {0};
  ExitStatus status;
  if (!read_choices(argc, argv, preview.choices, &status))
    return status;
  const char *path = argv[optind], *slash = strrchr(path, '/');
  preview.file = slash ? slash + 1 : path;
  Report report = {print_warning, NULL};
  Context context = {.byte_limit = host_survey(0).memory / 2, .report = &report};
  Buffer text = {0}, job = {0};
  if (read_job_file(path, context.byte_limit, &text)) {
    Bytes content = {text.data, text.size};
    bool good = !preview_read(&context, bytes_source(&content), &preview) &&
                !starter_write(&context, &preview, path, &job);
    if (!good)
      complain("%s", context.message);
    if (preview.columns.count)
      tell_choices(&preview, good);
    if (good)
      status = fputs(job.data, stdout) >= 0 && fflush(stdout) == 0 ? EXIT_DONE : EXIT_RUN_FAILED;
    if (status == EXIT_RUN_FAILED)
      complain("cannot write to standard output: %s", strerror(errno));
  }
  buffer_free(&text);
  buffer_free(&job);
  context_close(&context);
  return status;
}

const Command init_command = {"init", "write a job to start from, for a table of data", init};
