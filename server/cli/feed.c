/* assimd feed: states a feed on a daemon, posts rows to it, and reads it. */
#include <string.h>

#include "base/report.h"
#include "cli/client/upload.h"
#include "cli/destination.h"
#include "feed/feeds.h"
#include "job/descriptor.h"

static const char USAGE[] =
    "Usage: assimd feed ACTION [NAME] [FILE...] [OPTIONS]\n\n"
    "Works with a feed on a daemon: an estimate that stays current as rows arrive.\n\n"
    "  put NAME JOB       states or replaces its job, and prints its record\n"
    "  post NAME FILE...  posts rows, and prints its record once they are in the estimate.\n"
    "                     The file - is standard input, for a feed that reads one file\n"
    "  show NAME          prints its record, with the latest estimate\n"
    "  result NAME        prints the result over all its rows\n"
    "  latest NAME        prints the result of its last update\n"
    "  scores NAME        prints the errors of its forecasts\n"
    "  watch NAME         prints its events as they come\n"
    "  delete NAME        removes it, with its rows\n"
    "  list               prints the record of each feed\n\n" DESTINATION_HELP CLIENT_OPTIONS_HELP
    "\nExample: assimd feed post tank level.csv\n";

static Path path_of(const Client *client, const char *route) {
  return report_path("/v1/feeds/%s%s", client->flags.operands[1], route);
}

static ExitStatus print_answer(const Client *client, const Request *request) {
  cJSON *answer = NULL;
  ExitStatus status = client_ask(client, request, &answer);
  if (!status)
    status = print_json(answer);
  const cJSON *warning = NULL;
  cJSON_ArrayForEach (warning, json_at(json_at(answer, "received"), "warnings"))
    complain("warning: %s", cJSON_IsString(warning) ? warning->valuestring : "");
  if (!status && request->attach && strcmp(json_text(answer, "status"), "failed") == 0) {
    complain("the rows are kept, but the update failed: %s", json_text(answer, "error"));
    status = EXIT_RUN_FAILED;
  }
  cJSON_Delete(answer);
  return status;
}

static ExitStatus put(const Client *client) {
  Upload upload = {.of_feed = true};
  Path path = path_of(client, "");
  Request request = {
      .path = path.text, .method = "PUT", .attach = upload_attach, .upload = &upload};
  ExitStatus status = upload_read_job(&upload, client->flags.operands[2])
                          ? print_answer(client, &request)
                          : EXIT_BAD_INPUT;
  upload_free(&upload);
  return status;
}

/* A part with no file name is the only file of the feed. */
static bool attach_piped(const void *rows, curl_mime *form) {
  const Buffer *text = rows;
  curl_mimepart *part = libcurl()->mime_addpart(form);
  return part && !libcurl()->mime_name(part, "file") &&
         !libcurl()->mime_data(part, text->data, text->size);
}

static ExitStatus post(const Client *client) {
  const Flags *flags = &client->flags;
  Upload upload = {.folder = "."};
  Buffer piped = {0};
  bool is_piped = flags->operand_count == 3 && strcmp(flags->operands[2], "-") == 0;
  bool good = !is_piped || read_job_file("-", 0, &piped);
  for (int i = 2; !is_piped && i < flags->operand_count; i++)
    good &= upload_add_file(&upload, "post", flags->operands[i]);
  Path path = path_of(client, "/data?wait=3600");
  Request request = {.path = path.text,
                     .attach = is_piped ? attach_piped : upload_attach,
                     .upload = is_piped ? (const void *)&piped : &upload};
  ExitStatus status = good ? print_answer(client, &request) : EXIT_BAD_INPUT;
  upload_free(&upload);
  buffer_free(&piped);
  return status;
}

static ExitStatus show(const Client *client) {
  Path path = path_of(client, strcmp(client->flags.operand, "scores") == 0 ? "/scores" : "");
  return print_answer(client, &(Request){.path = path.text});
}

static ExitStatus download(const Client *client) {
  const OutputFormat *format = destination_choose(client->flags.format, client->flags.output);
  if (!format)
    return EXIT_BAD_INPUT;
  Path route = report_path("/%s?format=%s", client->flags.operand, format->name);
  return client_download(client, path_of(client, route.text).text);
}

static ExitStatus send_request(const Client *client, const Request *request) {
  Reply reply;
  ExitStatus status =
      client_send(client, request, &reply) ? EXIT_DONE : reply_explain(client, &reply);
  buffer_free(&reply.body);
  return status;
}

static ExitStatus watch(const Client *client) {
  Path path = path_of(client, "/events");
  int output = fileno(stdout);
  return send_request(client, &(Request){.path = path.text, .sink = descriptor_sink(&output)});
}

static ExitStatus delete_feed(const Client *client) {
  Path path = path_of(client, "");
  return send_request(client, &(Request){.path = path.text, .method = "DELETE"});
}

static ExitStatus list(const Client *client) {
  ExitStatus status = EXIT_DONE;
  for (Path path = {"/v1/feeds"}; !status && *path.text;) {
    cJSON *page = NULL;
    status = client_ask(client, &(Request){.path = path.text}, &page);
    const cJSON *record = NULL;
    cJSON_ArrayForEach (record, json_at(page, "feeds"))
      status = status ? status : print_json(record);
    const char *next = json_text(page, "next");
    path = feed_name_is_valid(next) ? report_path("/v1/feeds?cursor=%s", next) : (Path){""};
    cJSON_Delete(page);
  }
  return status;
}

static ExitStatus act(const Client *client) {
  static const struct {
    const char *name;
    ExitStatus (*run)(const Client *client);
    int least, most; /* operands after the action */
  } actions[] = {
      {"put", put, 2, 2},     {"post", post, 2, 1 + MOST_UPLOADS}, {"show", show, 1, 1},
      {"scores", show, 1, 1}, {"result", download, 1, 1},          {"latest", download, 1, 1},
      {"watch", watch, 1, 1}, {"delete", delete_feed, 1, 1},       {"list", list, 0, 0}};
  const Flags *flags = &client->flags;
  int count = flags->operand_count - 1;
  for (size_t i = 0; i < COUNT_OF(actions); i++) {
    if (count < actions[i].least || count > actions[i].most ||
        strcmp(flags->operand, actions[i].name) != 0)
      continue;
    if (count && !feed_name_is_valid(flags->operands[1]))
      complain(
          "\"%s\" is not a feed's name, which has letters, digits, dots, dashes and underscores",
          flags->operands[1]);
    else if ((flags->format || flags->output) && actions[i].run != download)
      complain("--format and --output are for result and latest");
    else
      return actions[i].run(client);
    return EXIT_BAD_INPUT;
  }
  complain("name an action and what it takes; see assimd feed --help");
  return EXIT_BAD_INPUT;
}

static ExitStatus run(int argc, char **argv) {
  return client_main(&(ClientCommand){USAGE, OPERAND_OWN, "ukfo", act}, argc, argv);
}

const Command feed_command = {"feed", "keep an estimate current on a daemon as rows arrive", run};
