/* assimd cancel: stops a daemon's job. */
#include "base/report.h"
#include "cli/client/client.h"

static const char USAGE[] = "Usage: assimd cancel ID [OPTIONS]\n\n"
                            "Stops a queued or running job on a daemon.\n\n" CLIENT_OPTIONS_HELP
                            "\nExample: assimd cancel j4t0c9xk2mq7a1zr\n";

static ExitStatus cancel(const Client *client) {
  Path path = report_path("/v1/jobs/%s/cancel", client->flags.operand);
  cJSON *record;
  ExitStatus status = client_ask(client, &(Request){.path = path.text, .post = true}, &record);
  cJSON_Delete(record);
  return status;
}

static ExitStatus run(int argc, char **argv) {
  return client_main(&(ClientCommand){USAGE, OPERAND_ID, "uk", cancel}, argc, argv);
}

const Command cancel_command = {"cancel", "stop a daemon's job", run};
