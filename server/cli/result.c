/* assimd result: waits for a daemon's job, and downloads its result. */
#include "base/report.h"
#include "cli/client/client.h"
#include "cli/destination.h"

static const char USAGE[] =
    "Usage: assimd result ID [OPTIONS]\n\n"
    "Waits for a job on a daemon to end, and prints its result.\n\n" DESTINATION_HELP
        CLIENT_OPTIONS_HELP
    "\nExample: assimd result \"$(assimd submit job.json)\" -o result.csv\n";

static ExitStatus fetch(const Client *client) {
  const OutputFormat *format = destination_choose(client->flags.format, client->flags.output);
  if (!format)
    return EXIT_BAD_INPUT;
  cJSON *record;
  ExitStatus status = client_follow(client, client->flags.operand, false, &record);
  if (!status)
    status = record_exit_status(record);
  if (status == EXIT_DONE || status == EXIT_UNCONVERGED) {
    Path path = report_path("/v1/jobs/%s/result?format=%s", client->flags.operand, format->name);
    ExitStatus written = client_download(client, path.text);
    if (written)
      status = written;
    else
      display_ending(json_text(record, "name"), json_at(record, "summary"),
                     format->format == RESULT_JSON);
  }
  cJSON_Delete(record);
  return status;
}

static ExitStatus run(int argc, char **argv) {
  return client_main(&(ClientCommand){USAGE, OPERAND_ID, "ukfo", fetch}, argc, argv);
}

const Command result_command = {"result", "wait for a daemon's job and print its result", run};
