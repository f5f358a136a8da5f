/* assimd result: waits for a daemon's job, and downloads its result. */
#include <signal.h>
#include <unistd.h>

#include "base/report.h"
#include "cli/client/client.h"
#include "cli/destination.h"
#include "job/descriptor.h"

static const char USAGE[] =
    "Usage: assimd result ID [OPTIONS]\n\n"
    "Waits for a job on a daemon to end, and prints its result.\n\n" DESTINATION_HELP
        CLIENT_OPTIONS_HELP
    "\nExample: assimd result \"$(assimd submit job.json)\" -o result.csv\n";

static Destination destination;

static void remove_temporary(int signal_number) {
  unlink(destination.temporary);
  raise(signal_number);
}

static ExitStatus download(const Client *client, const char *format) {
  Path path = report_path("/v1/jobs/%s/result?format=%s", client->flags.operand, format);
  ExitStatus status = EXIT_DONE;
  const char *cause = destination_open(&destination, client->flags.output);
  if (!cause) {
    struct sigaction action = {.sa_handler = remove_temporary, .sa_flags = (int)SA_RESETHAND};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    Request request = {.path = path.text, .sink = descriptor_sink(&destination.descriptor)};
    Reply reply;
    if (!client_send(client, &request, &reply))
      status = reply_explain(client, &reply);
    buffer_free(&reply.body);
    cause = destination_close(&destination, !status);
  }
  if (cause)
    complain("cannot write the result to %s: %s", client->flags.output, cause);
  return cause ? EXIT_RUN_FAILED : status;
}

static ExitStatus fetch(const Client *client) {
  const OutputFormat *format = destination_choose(client->flags.format, client->flags.output);
  if (!format)
    return EXIT_BAD_INPUT;
  cJSON *record;
  ExitStatus status = client_follow(client, client->flags.operand, false, &record);
  if (!status)
    status = record_exit_status(record);
  if (status == EXIT_DONE || status == EXIT_UNCONVERGED) {
    ExitStatus written = download(client, format->name);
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
