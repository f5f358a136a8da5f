#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "http/exchange.h"

void response_header(Exchange *exchange, const char *name, const char *format, ...) {
  char value[256];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(value, sizeof value, format, arguments);
  va_end(arguments);
  buffer_append(&exchange->headers, name, strlen(name) + 1);
  buffer_append(&exchange->headers, value, strlen(value) + 1);
}

void response_queue(Exchange *exchange, unsigned status, const char *type,
                    struct MHD_Response *response) {
  if (type)
    response_header(exchange, "Content-Type", "%s", type);
  if (*exchange->tag && status < 400) /* weak if compressed, since the bytes then differ */
    response_header(exchange, "ETag", "%s\"%s\"", exchange->stream.gzip ? "W/" : "", exchange->tag);
  response_header(exchange, "Cache-Control", "no-cache");
  response_header(exchange, "X-Content-Type-Options", "nosniff");
  if (status == 429 || status == 503)
    response_header(exchange, "Retry-After", "1");
  const Buffer *headers = &exchange->headers;
  bool made = response && !headers->failed;
  for (size_t at = 0; made && at < headers->size;) {
    const char *name = headers->data + at, *value = name + strlen(name) + 1;
    bool of_other_body = status >= 400 && strcmp(name, "Content-Disposition") == 0;
    made = of_other_body || MHD_add_response_header(response, name, value) == MHD_YES;
    at += strlen(name) + strlen(value) + 2;
  }
  exchange->status = status;
  exchange->broken = !made || MHD_queue_response(exchange->connection, status, response) != MHD_YES;
  if (response)
    MHD_destroy_response(response);
}

void respond(Exchange *exchange, unsigned status, const char *type, Buffer *body) {
  size_t size = body->size;
  char *text = buffer_take(body);
  struct MHD_Response *response =
      text ? MHD_create_response_from_buffer_with_free_callback(size, text, free) : NULL;
  if (!response)
    free(text);
  response_queue(exchange, status, type, response);
}

void respond_constant(Exchange *exchange, unsigned status, const char *type, Bytes body) {
  response_queue(
      exchange, status, type,
      MHD_create_response_from_buffer(body.size, (void *)body.data, MHD_RESPMEM_PERSISTENT));
}

void respond_empty(Exchange *exchange, unsigned status) {
  respond_constant(exchange, status, NULL, (Bytes){"", 0});
}

void respond_faults(Exchange *exchange, unsigned status, const char *detail, const cJSON *faults) {
  Buffer body = {0};
  buffer_format(&body, "{\"type\":\"about:blank\",\"title\":\"%s\",\"status\":%u,\"detail\":",
                MHD_get_reason_phrase_for(status), status);
  buffer_json_string(&body, detail);
  if (faults) {
    buffer_text(&body, ",\"errors\":");
    buffer_json(&body, faults);
  }
  buffer_text(&body, "}\n");
  respond(exchange, status, "application/problem+json", &body);
}

void respond_problem(Exchange *exchange, unsigned status, const char *format, ...) {
  char detail[1280];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(detail, sizeof detail, format, arguments);
  va_end(arguments);
  respond_faults(exchange, status, detail, NULL);
}

void respond_store_error(Exchange *exchange, int error) {
  respond_problem(exchange, error == SQLITE_FULL ? 507 : 503, "The store cannot write: %s.",
                  sqlite3_errstr(error));
}
