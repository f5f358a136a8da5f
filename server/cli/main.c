/* assimd: finds the subcommand and runs it. */
#include <cblas.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>

#include "base/names.h"
#include "cli/command.h"

extern const Command serve_command;
extern const Command worker_command;
extern const Command isolated_command;
extern const Command backup_command;
extern const Command feed_command;
extern const Command init_command;
extern const Command run_command;
extern const Command check_command;
extern const Command members_command;
extern const Command capabilities_command;
extern const Command submit_command, watch_command, result_command, jobs_command, cancel_command;

static const Command *const commands[] = {
    &serve_command,  &worker_command, &isolated_command, &init_command,
    &run_command,    &check_command,  &members_command,  &capabilities_command,
    &submit_command, &watch_command,  &result_command,   &jobs_command,
    &cancel_command, &feed_command,   &backup_command,   NULL,
};

/* As it loads, OpenBLAS starts a spinning thread for each processor in the affinity mask, though
 * assimd uses none of them. The loader runs .preinit_array before that, and too early for setenv(),
 * so the mask shows one processor until main() starts. */
static cpu_set_t real_mask;
static int mask_narrowed;

static void narrow_mask(void) {
  int current = sched_getcpu();
  if (current < 0 || sched_getaffinity(0, sizeof real_mask, &real_mask) != 0)
    return;
  cpu_set_t one;
  CPU_ZERO(&one);
  CPU_SET(current, &one);
  mask_narrowed = sched_setaffinity(0, sizeof one, &one) == 0;
}

#if !defined(__SANITIZE_ADDRESS__) && !defined(__SANITIZE_THREAD__)
__attribute__((section(".preinit_array")))
#endif
__attribute__((used)) static void (*before_libraries)(void) = narrow_mask;

static void print_usage(FILE *stream) {
  fputs("assimd estimates the trajectory and parameters of a model from noisy observations.\n\n"
        "Usage: assimd COMMAND [OPTIONS]\n\n",
        stream);
  for (const Command *const *command = commands; *command; command++)
    if ((*command)->summary)
      fprintf(stream, "  %-13s %s\n", (*command)->name, (*command)->summary);
  fputs("\n`assimd COMMAND --help` lists a command's options, and `assimd --version` the version.\n"
        "Exit status: 0 done, 1 the run failed, 2 bad job or usage, 3 not converged.\n",
        stream);
}

static ExitStatus dispatch(int argc, char **argv) {
  NearestName nearest = {.wanted = argv[0]};
  for (const Command *const *command = commands; *command; command++) {
    if (strcmp((*command)->name, argv[0]) == 0)
      return (*command)->run(argc, argv);
    if ((*command)->summary)
      nearest_name_offer(&nearest, (*command)->name);
  }
  fprintf(stderr, "assimd: unknown command \"%s\"; the nearest is \"%s\". See assimd --help.\n",
          argv[0], nearest.best);
  return EXIT_BAD_INPUT;
}

int main(int argc, char **argv) {
  if (mask_narrowed)
    sched_setaffinity(0, sizeof real_mask, &real_mask);
  /* Several threads are slower on small matrices, and change the bits of a result. */
  openblas_set_num_threads(1);

  if (argc < 2) {
    print_usage(stderr);
    return EXIT_BAD_INPUT;
  }
  const char *first = argv[1];
  if (strcmp(first, "help") == 0 && argc > 2)
    return dispatch(2, (char *[]){argv[2], "--help", NULL});
  if (strcmp(first, "--help") == 0 || strcmp(first, "-h") == 0 || strcmp(first, "help") == 0)
    print_usage(stdout);
  else if (strcmp(first, "--version") == 0)
    puts("assimd " ASSIM_VERSION);
  else
    return dispatch(argc - 1, argv + 1);
  return EXIT_DONE;
}
