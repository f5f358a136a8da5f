/* Follows a job's Server-Sent Events to its end, resuming after the last whole event whenever the
 * stream drops. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/report.h"
#include "cli/client/client.h"

enum { LONGEST_EVENT = 64 << 20, RECONNECT_SECONDS = 60 };
enum { FIRST_RETRY_MICROSECONDS = 20000, MOST_DOUBLINGS = 5 };

typedef struct {
  bool echo;
  Meter meter;
  Buffer pending; /* the event that is arriving */
  long long last; /* the id of the last whole one */
  double heard;   /* when anything last came */
  cJSON *record;  /* from `done` */
} Follower;

static bool take_event(Follower *follower, char *lines) {
  const char *kind = "", *data = NULL;
  char *rest;
  for (char *line = strtok_r(lines, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest)) {
    if (strncmp(line, "id: ", 4) == 0)
      follower->last = strtoll(line + 4, NULL, 10);
    else if (strncmp(line, "event: ", 7) == 0)
      kind = line + 7;
    else if (strncmp(line, "data: ", 6) == 0)
      data = line + 6;
  }
  if (!data)
    return true;
  cJSON *value = cJSON_Parse(data);
  if (!value)
    return false;
  if (follower->echo) {
    Buffer name = {0};
    buffer_json_string(&name, kind);
    if (!name.failed)
      printf("{\"event\":%s,\"data\":%s}\n", name.data, data);
    buffer_free(&name);
  }
  if (strcmp(kind, "iteration") == 0)
    meter_iteration(&follower->meter, value);
  else if (strcmp(kind, "status") == 0)
    meter_status(&follower->meter, json_text(value, "status"));
  if (strcmp(kind, "done") == 0 && !follower->record)
    follower->record = value;
  else
    cJSON_Delete(value);
  return true;
}

static const char *take_bytes(void *self, const void *data, size_t size) {
  Follower *follower = self;
  Buffer *pending = &follower->pending;
  follower->heard = clock_seconds();
  buffer_append(pending, data, size);
  if (pending->failed || pending->size > LONGEST_EVENT)
    return "an event is too large";
  char *start = pending->data;
  for (char *end; (end = strstr(start, "\n\n")); start = end + 2) {
    *end = '\0';
    if (!take_event(follower, start))
      return "an event is not JSON";
  }
  pending->size -= (size_t)(start - pending->data);
  memmove(pending->data, start, pending->size + 1);
  return fflush(stdout) == 0 ? NULL : "standard output takes no more";
}

static void tick(void *self) {
  meter_draw(&((Follower *)self)->meter);
}

static ExitStatus follow_events(const Client *client, const char *id, Follower *follower) {
  Path path = report_path("/v1/jobs/%s/events", id);
  for (size_t failures = 0;; failures++) {
    long long before = follower->last;
    Path resume = report_path("Last-Event-ID: %lld", before);
    Request request = {.path = path.text,
                       .header = before ? resume.text : NULL,
                       .sink = {.write = take_bytes, .self = follower},
                       .tick = tick};
    Reply reply;
    bool closed = client_send(client, &request, &reply);
    follower->pending.size = 0;
    bool may_return = closed || reply_is_transient(&reply) || reply.code == CURLE_COULDNT_CONNECT ||
                      reply.code == CURLE_OPERATION_TIMEDOUT ||
                      reply.code == CURLE_COULDNT_RESOLVE_HOST;
    if (reply.status == 200 && reply.code) /* noticing a dead peer takes a while itself */
      follower->heard = clock_seconds();
    bool over =
        follower->record || !may_return || clock_seconds() - follower->heard > RECONNECT_SECONDS;
    if (over)
      meter_clear(&follower->meter);
    ExitStatus status = !over || follower->record ? EXIT_DONE : reply_explain(client, &reply);
    buffer_free(&reply.body);
    if (over)
      return status;
    if (follower->last != before)
      failures = 0;
    if (reply.status != 200)
      meter_status(&follower->meter, "reconnecting");
    usleep(FIRST_RETRY_MICROSECONDS << size_min(failures, MOST_DOUBLINGS));
  }
}

ExitStatus client_follow(const Client *client, const char *id, bool echo, cJSON **record) {
  Path path = report_path("/v1/jobs/%s", id);
  ExitStatus status = client_ask(client, &(Request){.path = path.text}, record);
  if (status || (*json_text(*record, "finished_at") && !echo))
    return status;
  Follower follower = {.echo = echo, .heard = clock_seconds()};
  if (!echo || !isatty(STDOUT_FILENO))
    follower.meter = meter_start(0);
  status = follow_events(client, id, &follower);
  buffer_free(&follower.pending);
  cJSON_Delete(*record);
  *record = follower.record;
  return status;
}

ExitStatus record_exit_status(const cJSON *record) {
  const char *status = json_text(record, "status"), *error = json_text(record, "error");
  if (strcmp(status, "succeeded") == 0)
    return cJSON_IsTrue(json_at(json_at(record, "summary"), "converged")) ? EXIT_DONE
                                                                          : EXIT_UNCONVERGED;
  complain("job %s %s%s%s%s", json_text(record, "id"), strcmp(status, "cancelled") ? "" : "was ",
           status, *error ? ": " : "", error);
  return EXIT_RUN_FAILED;
}

ExitStatus client_watch(const Client *client, const char *id, FILE *stream) {
  cJSON *record;
  ExitStatus status = client_follow(client, id, !stream, &record);
  if (!status)
    status = record_exit_status(record);
  if (stream && (status == EXIT_DONE || status == EXIT_UNCONVERGED))
    display_summary(stream, json_text(record, "name"), json_at(record, "summary"));
  cJSON_Delete(record);
  return status;
}
