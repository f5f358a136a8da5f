/* Response bodies that are made a piece at a time: whole, in part, compressed, or only measured. */
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "http/exchange.h"
#include "http/gzip.h"

enum {
  WRITE_BYTES = 16 << 10,     /* what libmicrohttpd asks for at a time: one TLS record */
  LEAST_GZIP_BYTES = 32 << 10 /* less fits a few packets anyway */
};

/* Without a length or chunks, an orderly close means a whole body, so a cut one ends in a reset.
 * On Linux, connecting to no address sends that at once. */
static void signal_failure(const Exchange *exchange) {
  if (exchange->is_http_1_0)
    (void)!connect(request_socket(exchange), &(struct sockaddr){AF_UNSPEC},
                   sizeof(struct sockaddr));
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
  if (stream->piece.failed || stream->end == PIECE_FAILED) {
    signal_failure(exchange);
    return MHD_CONTENT_READER_END_WITH_ERROR;
  }
  size_t size = size_min(capacity, stream->piece.size - stream->sent);
  if (!size)
    return MHD_CONTENT_READER_END_OF_STREAM;
  memcpy(buffer, stream->piece.data + stream->sent, size);
  stream->sent += size;
  return (ssize_t)size;
}

static struct MHD_Response *stream_response(Exchange *exchange, uint64_t length) {
  return MHD_create_response_from_callback(length, WRITE_BYTES, read_stream, exchange, NULL);
}

/* For an unknown length libmicrohttpd 0.9.75 would send a last chunk even so. In the manner of
 * HTTP/1.0 it sends neither that nor a length, and closes the connection. */
void respond_bodiless(Exchange *exchange, unsigned status, const char *type, uint64_t length) {
  exchange->stream.end = PIECE_LAST;
  struct MHD_Response *response = stream_response(exchange, length);
  if (response && length == UNKNOWN_LENGTH)
    MHD_set_response_options(response, MHD_RF_HTTP_VERSION_1_0_ONLY, MHD_RO_END);
  response_queue(exchange, status, type, response);
}

void respond_streamed(Exchange *exchange, const char *type, Step refill) {
  exchange->stream.refill = refill;
  if (request_is(exchange, "HEAD"))
    respond_bodiless(exchange, 200, type, UNKNOWN_LENGTH);
  else
    response_queue(exchange, 200, type, stream_response(exchange, UNKNOWN_LENGTH));
}

/* Leaves of a new piece what lies in the stream's range. */
static void cut_to_range(Stream *stream) {
  Buffer *piece = &stream->piece;
  uint64_t start = stream->position;
  stream->position += piece->size;
  uint64_t from = size_max(start, stream->first), to = size_min(stream->position, stream->stop);
  piece->size = from < to ? to - from : 0;
  if (piece->size && from > start)
    memmove(piece->data, piece->data + (from - start), piece->size);
  if (stream->position >= stream->stop && stream->end == PIECE_MORE)
    stream->end = PIECE_LAST;
}

static void produce_piece(Exchange *exchange) {
  Stream *stream = &exchange->stream;
  stream->end = stream->produce(exchange, &stream->piece);
  if (stream->may_compress && !stream->position && stream->piece.size >= LEAST_GZIP_BYTES)
    stream->gzip = gzip_begin();
  cut_to_range(stream);
  if (stream->gzip)
    gzip_piece(stream->gzip, &stream->piece, stream->end == PIECE_LAST);
}

static void produce_next_piece(Exchange *exchange) {
  exchange_offload(exchange, produce_piece, NULL);
}

static void begin_body(Exchange *exchange) {
  Stream *stream = &exchange->stream;
  unsigned status = stream->is_part ? 206 : 200;
  if (stream->is_part)
    response_header(exchange, "Content-Range", "bytes %ju-%ju/%ju", (uintmax_t)stream->first,
                    (uintmax_t)stream->stop - 1, (uintmax_t)stream->length);
  if (stream->gzip)
    response_header(exchange, "Content-Encoding", "gzip");
  stream->refill = produce_next_piece;
  bool has_length = stream->length != UNKNOWN_LENGTH && !stream->gzip;
  if (stream->end == PIECE_LAST)
    respond(exchange, status, stream->type, &stream->piece);
  else
    response_queue(
        exchange, status, stream->type,
        stream_response(exchange, has_length ? stream->stop - stream->first : UNKNOWN_LENGTH));
}

/* The status waits for the first bytes, so that most failures can still be told properly. */
static void await_first_bytes(Exchange *exchange) {
  Stream *stream = &exchange->stream;
  if (stream->end == PIECE_FAILED || stream->piece.failed) {
    if (!exchange->record.serial || request_record(exchange, NULL)) /* it may have been deleted */
      respond_problem(exchange, 500, "What is stored could not be written as %s.%s", stream->type,
                      stream->advice ? stream->advice : "");
  } else if (stream->end == PIECE_MORE && !stream->piece.size) {
    exchange->broken = exchange->server->stopping || request_is_abandoned(exchange);
    if (!exchange->broken)
      exchange_offload(exchange, produce_piece, await_first_bytes);
  } else if (stream->first != UNKNOWN_LENGTH) {
    begin_body(exchange);
  } else if (request_is(exchange, "HEAD")) {
    respond_bodiless(exchange, 200, stream->type, stream->position);
  } else { /* now that the length is known, the route starts again */
    stream->length = stream->position;
    buffer_free(&exchange->headers);
    exchange->route(exchange);
  }
}

void respond_produced(Exchange *exchange, const char *type,
                      PieceEnd (*produce)(Exchange *exchange, Buffer *piece)) {
  Stream *stream = &exchange->stream;
  bool head = request_is(exchange, "HEAD");
  bool is_text = strcmp(type, JSON_TYPE) == 0 || strcmp(type, CSV_TYPE) == 0;
  stream->type = type;
  stream->produce = produce;
  stream->position = stream->first = 0;
  stream->stop = stream->length;
  stream->is_part =
      stream->is_fixed && request_range(exchange, stream->length, &stream->first, &stream->stop);
  bool needs_length = head || stream->is_part || (stream->is_fixed && exchange->is_http_1_0);
  stream->may_compress = is_text && !needs_length && request_accepts_gzip(exchange);
  if (is_text)
    response_header(exchange, "Vary", "Accept-Encoding");
  if (stream->is_fixed)
    response_header(exchange, "Accept-Ranges", "bytes");
  if (needs_length && stream->length == UNKNOWN_LENGTH) {
    stream->first = stream->stop = UNKNOWN_LENGTH; /* to measure the body, keeping none of it */
  } else if (head) {
    respond_bodiless(exchange, 200, type, stream->length);
    return;
  } else if (stream->is_part && stream->first >= stream->stop) {
    response_header(exchange, "Content-Range", "bytes */%ju", (uintmax_t)stream->length);
    respond_problem(exchange, 416, "The range begins past the end of %ju bytes.",
                    (uintmax_t)stream->length);
    return;
  }
  exchange_offload(exchange, produce_piece, await_first_bytes);
}
