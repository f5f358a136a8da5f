/* What the commands that talk to a daemon share. Each function explains its own failure on
 * standard error, and returns the exit status for it. */
#ifndef CLI_REMOTE_REMOTE_H
#define CLI_REMOTE_REMOTE_H

#include "cli/display.h"
#include "cli/local.h"
#include "cli/remote/curl.h"

#define REMOTE_OPTIONS_HELP                                                                        \
  "  --url URL        the daemon (ASSIMD_URL; default: http://127.0.0.1:8080)\n"                   \
  "  --token-file FILE\n"                                                                          \
  "                   holds its token (else ASSIMD_TOKEN, else ASSIMD_TOKEN_FILE)\n"

enum { MOST_LABELS = 16 };

typedef struct {
  const char *operand; /* the job's file or id */
  const char *format, *output, *status, *limit, *labels[MOST_LABELS];
  size_t label_count;
  bool watch;

  const char *url, *token_file;
  bool direct; /* no proxy may be used */
  Buffer authorization;
} Remote;

typedef struct {
  const char *usage;
  enum { OPERAND_NONE, OPERAND_FILE, OPERAND_ID } operand;
  const char *letters; /* its own options, by their letters in options.c */
  ExitStatus (*run)(const Remote *remote);
} RemoteCommand;

/* options.c */
ExitStatus remote_main(const RemoteCommand *command, int argc, char **argv);
/* Reads --format as text or json. */
bool remote_wants_json(const Remote *remote, bool *json);

/* request.c */
typedef struct {
  const char *path;
  bool post;
  const char *header;                                /* optional */
  bool (*attach)(const void *self, curl_mime *form); /* optional: makes a multipart body */
  const void *upload;                                /* its `self` */
  ByteSink sink;                                     /* optional: takes a successful body */
  void (*tick)(void *self);                          /* optional: called with sink.self */
} Request;

typedef struct {
  long status; /* 0 if no answer began */
  CURLcode code;
  char cause[CURL_ERROR_SIZE];
  curl_off_t retry_after;
  Buffer body; /* what no sink took; the caller frees it */
} Reply;

/* Whether a whole, successful answer came. This one is silent. */
bool remote_send(const Remote *remote, const Request *request, Reply *reply);
/* Whether the same request might do better later. */
bool reply_is_passing(const Reply *reply);
ExitStatus reply_explain(const Remote *remote, const Reply *reply);
/* Sets *answer, which the caller deletes, to a JSON object. It tries again while the daemon is
 * busy, so the request must be safe to repeat. */
ExitStatus remote_ask(const Remote *remote, const Request *request, cJSON **answer);

/* follow.c. Sets *record once the job has ended; the caller deletes it. With `echo`, prints each
 * event as a line of JSON. */
ExitStatus remote_follow(const Remote *remote, const char *id, bool echo, cJSON **record);
/* The exit status for a job that has ended. */
ExitStatus record_verdict(const cJSON *record);
/* Follows a job, and ends with its summary on `stream`; with NULL, echoes the events instead. */
ExitStatus remote_watch(const Remote *remote, const char *id, FILE *stream);

#endif
