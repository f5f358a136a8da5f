#include <math.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "http/exchange.h"
#include "util/number.h"

const char *request_header(const Exchange *exchange, const char *name) {
  return MHD_lookup_connection_value(exchange->connection, MHD_HEADER_KIND, name);
}

const char *request_argument(const Exchange *exchange, const char *name) {
  const char *value = NULL;
  if (MHD_lookup_connection_value_n(exchange->connection, MHD_GET_ARGUMENT_KIND, name, strlen(name),
                                    &value, NULL) != MHD_YES)
    return NULL;
  return value ? value : "";
}

/* libmicrohttpd does not watch a suspended connection. */
bool request_is_abandoned(const Exchange *exchange) {
  const union MHD_ConnectionInfo *info =
      MHD_get_connection_info(exchange->connection, MHD_CONNECTION_INFO_CONNECTION_FD);
  return poll(&(struct pollfd){info->connect_fd, POLLRDHUP, 0}, 1, 0) > 0;
}

bool parse_count(const char *text, int64_t *count) {
  enum { MOST_DIGITS = 18 }; /* always fit an int64_t */
  size_t length = strlen(text);
  if (!length || length > MOST_DIGITS || strspn(text, "0123456789") != length)
    return false;
  *count = strtoll(text, NULL, 10);
  return true;
}

bool request_count(Exchange *exchange, const char *name, int64_t least, int64_t most,
                   int64_t *count) {
  const char *text = request_argument(exchange, name);
  if (!text || (parse_count(text, count) && *count >= least && *count <= most))
    return true;
  if (most == INT64_MAX)
    respond_problem(exchange, 400, "%s must be a whole number, %lld or more.", name,
                    (long long)least);
  else
    respond_problem(exchange, 400, "%s must be a whole number from %lld to %lld.", name,
                    (long long)least, (long long)most);
  return false;
}

bool request_wait(Exchange *exchange) {
  const char *text = request_argument(exchange, "wait");
  if (!text)
    return true;
  const char *end = text + strlen(text);
  double seconds = 0;
  if (number_parse(text, end, &seconds) != end || !(seconds >= 0)) {
    respond_problem(exchange, 400, "wait must be a number of seconds, 0 or more.");
    return false;
  }
  Server *server = exchange->server;
  exchange->is_wait = server_can_long_poll(server);
  server->waits += exchange->is_wait;
  exchange->wait_until =
      clock_seconds() + fmin(seconds, exchange->is_wait ? (double)server->settings->max_wait : 0);
  return true;
}

bool request_record(Exchange *exchange, Buffer *json) {
  Lookup lookup = record_find(exchange->server->store, exchange->id.text, &exchange->record, json);
  if (lookup == RECORD_FOUND)
    return true;
  if (json)
    buffer_free(json);
  if (lookup == RECORD_MISSING)
    respond_problem(exchange, 404, "There is no such job.");
  else
    respond_problem(exchange, 503, "The store cannot be read.");
  return false;
}

/* The weight that an Accept header gives to a media type by name. */
static double weight_of(const char *accept, const char *type) {
  size_t wanted = strcspn(type, ";");
  for (const char *end; *accept; accept = end) {
    accept += strspn(accept, ", \t");
    end = accept + strcspn(accept, ",");
    if (strcspn(accept, ",; \t") != wanted || strncasecmp(accept, type, wanted) != 0)
      continue;
    const char *quality = memmem(accept, (size_t)(end - accept), "q=", 2);
    double weight = 1;
    return !quality || number_parse(quality + 2, end, &weight) ? weight : 0;
  }
  return 0;
}

int request_format(Exchange *exchange, const Format *formats) {
  const char *name = request_argument(exchange, "format");
  const char *accept = request_header(exchange, "Accept");
  int best = 0;
  response_header(exchange, "Vary", "Accept");
  for (int i = 0; formats[i].name; i++) {
    if (name && strcmp(name, formats[i].name) == 0)
      return i;
    if (accept && weight_of(accept, formats[i].type) > weight_of(accept, formats[best].type))
      best = i;
  }
  if (!name)
    return best;
  Buffer names = {0};
  for (int i = 0; formats[i].name; i++)
    buffer_format(&names, "%s%s", i ? ", " : "", formats[i].name);
  respond_problem(exchange, 400, "format must be one of %s.", names.failed ? "" : names.data);
  buffer_free(&names);
  return -1;
}
