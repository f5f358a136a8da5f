/* The child process in which the daemon checks or runs a job. It is not for people. */
#include "cli/command.h"
#include "cli/host.h"
#include "queue/execute.h"

static ExitStatus run_isolated(int argc, char **argv) {
  (void)argc, (void)argv;
  Host host = {.blas_callers = 1};
  return host_reserve(&host, 0) && isolated_serve() ? EXIT_DONE : EXIT_RUN_FAILED;
}

const Command isolated_command = {.name = ISOLATED_COMMAND, .run = run_isolated};
