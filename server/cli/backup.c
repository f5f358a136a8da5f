/* assimd backup: copies a data folder, whether or not a daemon is using it. */
#include <signal.h>
#include <stdio.h>

#include "cli/command.h"
#include "cli/settings.h"
#include "store/folder.h"

static ExitStatus back_up(int argc, char **argv) {
  const char *data = "assimd-data", *to = NULL;
  const Setting settings[] = {
      {"data", "DIR", "The data folder to copy.", SETTING_TEXT, (void *)&data, 0, 0},
      {"to", "DIR", "The new data folder. It is made if need be.", SETTING_TEXT, (void *)&to, 0, 0},
  };
  ExitStatus status;
  if (!settings_read(
          settings, COUNT_OF(settings),
          "Copies jobs and results as they stand at one moment, while the daemon goes on working.\n"
          "To restore them, run `assimd serve --data` on the copy.",
          argc, argv, &status))
    return status;
  if (!to) {
    fputs("assimd: backup needs --to DIR\n", stderr);
    return EXIT_BAD_INPUT;
  }
  signal(SIGXFSZ, SIG_IGN); /* it becomes an error from write() */
  Buffer error = {0};
  bool done = folder_back_up(data, to, &error);
  if (!done)
    fprintf(stderr, "assimd: %s\n", error.size ? error.data : "out of memory");
  buffer_free(&error);
  return done ? EXIT_DONE : EXIT_RUN_FAILED;
}

const Command backup_command = {
    .name = "backup", .summary = "copy a data folder, even while it is in use", .run = back_up};
