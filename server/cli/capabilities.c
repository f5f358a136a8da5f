/* assimd capabilities: the models and methods of this build. */
#include <stdio.h>
#include <string.h>

#include "cli/local.h"

static ExitStatus capabilities(int argc, char **argv) {
  if (argc > 1) {
    bool asked = strcmp(argv[1], "--help") == 0 || strcmp(argv[1], "-h") == 0;
    fputs("Usage: assimd capabilities\n\n"
          "Prints the models and methods of this build, with their options, as JSON.\n",
          asked ? stdout : stderr);
    return asked ? EXIT_DONE : EXIT_BAD_INPUT;
  }
  cJSON *all = job_capabilities();
  ExitStatus status = print_json(all);
  cJSON_Delete(all);
  return status;
}

const Command capabilities_command = {"capabilities", "list the models and methods, with options",
                                      capabilities};
