/* Downloads to --output, which only a whole answer replaces, or to standard output. */
#include <signal.h>
#include <unistd.h>

#include "cli/client/client.h"
#include "cli/destination.h"
#include "job/descriptor.h"

static Destination destination;

static void remove_temporary(int signal_number) {
  unlink(destination.temporary);
  raise(signal_number);
}

ExitStatus client_download(const Client *client, const char *path) {
  ExitStatus status = EXIT_DONE;
  const char *cause = destination_open(&destination, client->flags.output);
  if (!cause) {
    struct sigaction action = {.sa_handler = remove_temporary, .sa_flags = (int)SA_RESETHAND};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    Request request = {.path = path, .sink = descriptor_sink(&destination.descriptor)};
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
