/* assimd cancel: stops a daemon's job. */
#include "base/report.h"
#include "cli/remote/remote.h"

static const char USAGE[] = "Usage: assimd cancel ID [OPTIONS]\n\n"
                            "Stops a queued or running job on a daemon.\n\n" REMOTE_OPTIONS_HELP
                            "\nExample: assimd cancel j4t0c9xk2mq7a1zr\n";

static ExitStatus cancel(const Remote *remote) {
  Path path = report_path("/v1/jobs/%s/cancel", remote->operand);
  cJSON *record;
  ExitStatus status = remote_ask(remote, &(Request){.path = path.text, .post = true}, &record);
  cJSON_Delete(record);
  return status;
}

static ExitStatus run(int argc, char **argv) {
  return remote_main(&(RemoteCommand){USAGE, OPERAND_ID, "", cancel}, argc, argv);
}

const Command cancel_command = {"cancel", "stop a daemon's job", run};
