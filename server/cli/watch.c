/* assimd watch: follows a daemon's job to its end. */
#include "cli/client/client.h"

static const char USAGE[] =
    "Usage: assimd watch ID [OPTIONS]\n\n"
    "Follows a job on a daemon until it ends, and prints a summary. A dropped connection is\n"
    "resumed. Ctrl-C leaves the job running.\n\n"
    "  --format FORMAT  text (default), or json for one line an event\n" CLIENT_OPTIONS_HELP
    "\nExample: assimd watch \"$(assimd submit job.json)\"\n";

static ExitStatus watch(const Client *client) {
  bool json;
  if (!flags_want_json(&client->flags, &json))
    return EXIT_BAD_INPUT;
  return client_watch(client, client->flags.operand, json ? NULL : stdout);
}

static ExitStatus run(int argc, char **argv) {
  return client_main(&(ClientCommand){USAGE, OPERAND_ID, "ukf", watch}, argc, argv);
}

const Command watch_command = {"watch", "follow a daemon's job to its end", run};
