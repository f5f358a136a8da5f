/* A subcommand of assimd. Each has a file of its own and a line in main.c. */
#ifndef CLI_COMMAND_H
#define CLI_COMMAND_H

typedef enum { EXIT_DONE, EXIT_RUN_FAILED, EXIT_BAD_INPUT, EXIT_UNCONVERGED } ExitStatus;

typedef struct {
  const char *name;
  const char *summary; /* NULL keeps it out of the help */
  /* argv[0] is the subcommand's name. */
  ExitStatus (*run)(int argc, char **argv);
} Command;

#endif
