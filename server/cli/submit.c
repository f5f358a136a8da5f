/* assimd submit: posts a job to a daemon, with the files that it names. */
#include <errno.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>

#include "base/report.h"
#include "cli/client/upload.h"

static const char USAGE[] =
    "Usage: assimd submit JOB [OPTIONS]\n\n"
    "Posts a job to a daemon, with the files that it names, and prints its id. JOB is a JSON\n"
    "file, or - for standard input.\n\n"
    "  --watch          then follow it, as `assimd watch` does, on standard error\n" //
    CLIENT_OPTIONS_HELP "\nExample: assimd submit job.json --watch\n";

static ExitStatus post(const Client *client, const Upload *upload, cJSON **record) {
  unsigned long long key[2];
  if (getentropy(key, sizeof key) != 0) {
    complain("the system gives no random numbers: %s", strerror(errno));
    return EXIT_RUN_FAILED;
  }
  Path header = report_path("Idempotency-Key: %016llx%016llx", key[0], key[1]);
  Request request = {
      .path = "/v1/jobs", .header = header.text, .attach = upload_attach, .upload = upload};
  return client_ask(client, &request, record);
}

static ExitStatus submit(const Client *client) {
  Upload upload = {0};
  cJSON *record = NULL;
  ExitStatus status = upload_read_job(&upload, client->flags.operand)
                          ? post(client, &upload, &record)
                          : EXIT_BAD_INPUT;
  upload_free(&upload);
  if (!status) {
    print_plain(json_text(record, "id"));
    putchar('\n');
  }
  if (!status && client->flags.watch) {
    fflush(stdout);
    status = client_watch(client, json_text(record, "id"), stderr);
  }
  cJSON_Delete(record);
  return status;
}

static ExitStatus run(int argc, char **argv) {
  return client_main(&(ClientCommand){USAGE, OPERAND_FILE, "ukw", submit}, argc, argv);
}

const Command submit_command = {"submit", "post a job and its files to a daemon", run};
