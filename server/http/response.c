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
  response_header(exchange, "Cache-Control", "no-cache");
  response_header(exchange, "X-Content-Type-Options", "nosniff");
  if (status == 429 || status == 503)
    response_header(exchange, "Retry-After", "1");
  const Buffer *headers = &exchange->headers;
  bool made = response && !headers->failed;
  for (size_t at = 0; made && at < headers->size;) {
    const char *name = headers->data + at, *value = name + strlen(name) + 1;
    made = MHD_add_response_header(response, name, value) == MHD_YES;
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

bool respond_unchanged(Exchange *exchange, const char *tag) {
  char quoted[64];
  snprintf(quoted, sizeof quoted, "\"%s\"", tag);
  response_header(exchange, "ETag", "%s", quoted);
  const char *held = request_header(exchange, "If-None-Match");
  bool unchanged = held && (strstr(held, quoted) || strcmp(held, "*") == 0);
  if (unchanged)
    respond_empty(exchange, 304);
  return unchanged;
}

static ssize_t read_stream(void *self, uint64_t position, char *buffer, size_t capacity) {
  (void)position;
  Exchange *exchange = self;
  Stream *stream = &exchange->stream;
  exchange->server->idle_runs = 0;
  /* Returning 0 without pausing would have libmicrohttpd spin. */
  while (!exchange->paused && !stream->piece.failed && stream->end == PIECE_MORE &&
         stream->sent == stream->piece.size) {
    stream->sent = stream->piece.size = 0;
    stream->refill(exchange);
  }
  if (exchange->paused)
    return 0;
  if (stream->piece.failed || stream->end == PIECE_FAILED)
    return MHD_CONTENT_READER_END_WITH_ERROR;
  size_t size = size_min(capacity, stream->piece.size - stream->sent);
  if (!size)
    return MHD_CONTENT_READER_END_OF_STREAM;
  memcpy(buffer, stream->piece.data + stream->sent, size);
  stream->sent += size;
  return (ssize_t)size;
}

void respond_streamed(Exchange *exchange, const char *type, Step refill) {
  exchange->stream.refill = refill;
  response_queue(
      exchange, 200, type,
      MHD_create_response_from_callback(MHD_SIZE_UNKNOWN, 16 << 10, read_stream, exchange, NULL));
}

static void produce_piece(Exchange *exchange) {
  Stream *stream = &exchange->stream;
  stream->end = stream->produce(exchange, &stream->piece);
}

static void produce_next_piece(Exchange *exchange) {
  exchange_offload(exchange, produce_piece, NULL);
}

/* The status waits for the first piece, so that most failures can still be told properly. */
static void send_first_piece(Exchange *exchange) {
  Stream *stream = &exchange->stream;
  if (stream->end == PIECE_FAILED || stream->piece.failed) {
    buffer_free(&exchange->headers);
    respond_problem(exchange, 500, "What is stored could not be written as %s.%s", stream->type,
                    stream->advice ? stream->advice : "");
  } else if (stream->end == PIECE_LAST) {
    respond(exchange, 200, stream->type, &stream->piece);
  } else if (!stream->piece.size) {
    exchange->broken = exchange->server->stopping || request_is_abandoned(exchange);
    if (!exchange->broken)
      exchange_offload(exchange, produce_piece, send_first_piece);
  } else {
    respond_streamed(exchange, stream->type, produce_next_piece);
  }
}

void respond_produced(Exchange *exchange, const char *type,
                      PieceEnd (*produce)(Exchange *exchange, Buffer *piece)) {
  exchange->stream.type = type;
  exchange->stream.produce = produce;
  exchange_offload(exchange, produce_piece, send_first_piece);
}
