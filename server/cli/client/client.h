/* What the commands that talk to a daemon share. Each function explains its own failure on
 * standard error, and returns the exit status for it. */
#ifndef CLI_CLIENT_CLIENT_H
#define CLI_CLIENT_CLIENT_H

#include "cli/client/curl.h"
#include "cli/display.h"
#include "cli/local.h"

#define CLIENT_OPTIONS_HELP                                                                        \
  "  --url URL        the daemon (ASSIMD_URL; default: http://127.0.0.1:8080)\n"                   \
  "  --token-file FILE\n"                                                                          \
  "                   holds its token (else ASSIMD_TOKEN, else ASSIMD_TOKEN_FILE)\n"

typedef struct {
  Flags flags;
  bool direct; /* no proxy may be used */
  Buffer authorization;
} Client;

typedef struct {
  const char *usage;
  enum {
    OPERAND_NONE,
    OPERAND_FILE,
    OPERAND_ID,
    OPERAND_OWN /* the command checks them */
  } operand;
  const char *letters; /* for read_flags() */
  ExitStatus (*run)(const Client *client);
} ClientCommand;

/* options.c */
ExitStatus client_main(const ClientCommand *command, int argc, char **argv);

/* request.c */
typedef struct {
  const char *path;
  bool post;
  const char *method;                                /* optional: in place of GET or POST */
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
bool client_send(const Client *client, const Request *request, Reply *reply);
/* Whether the same request might do better later. */
bool reply_is_transient(const Reply *reply);
ExitStatus reply_explain(const Client *client, const Reply *reply);
/* Sets *answer, which the caller deletes, to a JSON object. It tries again while the daemon is
 * busy, so the request must be safe to repeat. */
ExitStatus client_ask(const Client *client, const Request *request, cJSON **answer);

/* download.c */
ExitStatus client_download(const Client *client, const char *path);

/* follow.c. Sets *record once the job has ended; the caller deletes it. With `echo`, prints each
 * event as a line of JSON. */
ExitStatus client_follow(const Client *client, const char *id, bool echo, cJSON **record);
/* The exit status for a job that has ended. */
ExitStatus record_exit_status(const cJSON *record);
/* Follows a job, and ends with its summary on `stream`; with NULL, echoes the events instead. */
ExitStatus client_watch(const Client *client, const char *id, FILE *stream);

#endif
