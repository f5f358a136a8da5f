/* The child process in which the daemon runs a job with a plugin. It is not for people. */
#include "cli/command.h"
#include "queue/execute.h"

static ExitStatus run_isolated(int argc, char **argv) {
  (void)argc, (void)argv;
  return isolated_serve() ? EXIT_DONE : EXIT_RUN_FAILED;
}

const Command isolated_command = {.name = ISOLATED_COMMAND, .run = run_isolated};
