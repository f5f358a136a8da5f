#include <poll.h>
#include <stdlib.h>
#include <string.h>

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

bool request_is(const Exchange *exchange, const char *method) {
  return strcmp(exchange->method, method) == 0;
}

int request_socket(const Exchange *exchange) {
  return MHD_get_connection_info(exchange->connection, MHD_CONNECTION_INFO_CONNECTION_FD)
      ->connect_fd;
}

/* libmicrohttpd does not watch a suspended connection. */
bool request_is_abandoned(const Exchange *exchange) {
  return poll(&(struct pollfd){request_socket(exchange), POLLRDHUP, 0}, 1, 0) > 0;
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
  exchange_wait_for(exchange, seconds);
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

bool request_blob(Exchange *exchange, const char *role, const char *name, BlobReader *blob) {
  const Record *record = &exchange->record;
  if (!request_record(exchange, NULL))
    return false;
  if (strcmp(role, BLOB_RESULT) == 0 && record->status != RUN_SUCCEEDED)
    respond_problem(exchange, 409, "There is no result: the job's status is %s. %s",
                    run_status_name(record->status), record->error);
  else if (blob_find(exchange->server->store, record->serial, role, name, blob))
    return true;
  else if (request_record(exchange, NULL)) /* it may have been deleted a moment ago */
    respond_problem(exchange, name ? 404 : 503,
                    name ? "The job has no file of that name." : "The store cannot be read.");
  return false;
}
