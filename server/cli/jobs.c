/* assimd jobs: lists a daemon's jobs, newest first. */
#include <stdlib.h>
#include <string.h>

#include "cli/client/client.h"

static const char USAGE[] =
    "Usage: assimd jobs [OPTIONS]\n\n"
    "Lists the jobs of a daemon, newest first.\n\n"
    "  --status STATUS  only those that are queued, running, succeeded, failed or cancelled\n"
    "  --label KEY:VALUE\n"
    "                   only those with this label; may be repeated\n"
    "  --limit N        at most this many (default: 50)\n"
    "  --format FORMAT  text (default), or json for one record a line\n" CLIENT_OPTIONS_HELP
    "\nExample: assimd jobs --status failed --label river:nile\n";

enum { DEFAULT_LIMIT = 50, LARGEST_PAGE = 1000 };
#define ROW "%-16s  %-11s  %-19s  %-17s  "

static void add_argument(Buffer *path, const char *key, const char *value) {
  if (!value)
    return;
  char *escaped = libcurl()->easy_escape(NULL, value, 0);
  if (escaped)
    buffer_format(path, "&%s=%s", key, escaped);
  else
    path->failed = true;
  libcurl()->free(escaped);
}

static void print_row(const cJSON *record) {
  bool unconverged = cJSON_IsFalse(json_at(json_at(record, "summary"), "converged"));
  char created[20], line[1200];
  snprintf(created, sizeof created, "%.19s", json_text(record, "created_at"));
  snprintf(line, sizeof line, ROW "%s", json_text(record, "id"),
           unconverged ? "unconverged" : json_text(record, "status"), created,
           json_text(record, "method"), json_text(record, "name"));
  print_plain(line);
  putchar('\n');
}

static ExitStatus fetch_page(const Client *client, size_t count, const char *cursor, cJSON **page) {
  Buffer path = {0};
  buffer_format(&path, "/v1/jobs?limit=%zu", size_min(count, LARGEST_PAGE));
  add_argument(&path, "cursor", cursor);
  add_argument(&path, "status", client->flags.status);
  for (size_t i = 0; i < client->flags.label_count; i++)
    add_argument(&path, "label", client->flags.labels[i]);
  *page = NULL;
  if (path.failed)
    complain("out of memory");
  ExitStatus status =
      path.failed ? EXIT_RUN_FAILED : client_ask(client, &(Request){.path = path.data}, page);
  buffer_free(&path);
  return status;
}

static ExitStatus list(const Client *client) {
  bool json;
  char *end = NULL;
  long left = client->flags.limit ? strtol(client->flags.limit, &end, 10) : DEFAULT_LIMIT;
  if (left < 1 || (end && *end)) {
    complain("--limit takes a whole number from 1, not \"%s\"", client->flags.limit);
    return EXIT_BAD_INPUT;
  }
  if (!flags_want_json(&client->flags, &json))
    return EXIT_BAD_INPUT;
  cJSON *page = NULL;
  ExitStatus status;
  do {
    cJSON *last = page;
    status = fetch_page(client, (size_t)left, last ? json_text(last, "next") : NULL, &page);
    if (!status && !last && !json)
      printf(ROW "NAME\n", "ID", "STATUS", "CREATED (UTC)", "METHOD");
    cJSON_Delete(last);
    const cJSON *records = json_at(page, "jobs");
    for (const cJSON *record = records ? records->child : NULL; record && !status;
         record = record->next, left--)
      if (json)
        status = print_json(record);
      else
        print_row(record);
  } while (!status && left > 0 && *json_text(page, "next"));
  if (!status && !json && *json_text(page, "next") && fflush(stdout) == 0)
    complain("there are older jobs; raise --limit to see them");
  cJSON_Delete(page);
  return status;
}

static ExitStatus run(int argc, char **argv) {
  return client_main(&(ClientCommand){USAGE, OPERAND_NONE, "ukfsln", list}, argc, argv);
}

const Command jobs_command = {"jobs", "list a daemon's jobs", run};
