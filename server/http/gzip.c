#include "http/gzip.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <zlib.h>

/* zlib's codes for its largest window with a gzip header, or with either kind of header. */
enum { GZIP_WINDOW = MAX_WBITS + 16, ANY_WINDOW = MAX_WBITS + 32, DEFAULT_MEMORY_LEVEL = 8 };
/* A body is unpacked this much at a time, and held to the limits on uploads in between. */
enum { UNPACK_BYTES = 1 << 20 };

struct Gzip {
  z_stream zlib;
  Buffer input, output;
  size_t read; /* of the input */
  int status;  /* zlib's */
};

/* Digits gain little from more effort. */
Gzip *gzip_begin(void) {
  Gzip *gzip = calloc(1, sizeof *gzip);
  if (gzip && deflateInit2(&gzip->zlib, Z_BEST_SPEED, Z_DEFLATED, GZIP_WINDOW, DEFAULT_MEMORY_LEVEL,
                           Z_DEFAULT_STRATEGY) == Z_OK)
    return gzip;
  free(gzip);
  return NULL;
}

void gzip_piece(Gzip *gzip, Buffer *piece, bool is_last) {
  Buffer packed = {.failed = piece->failed};
  gzip->zlib.next_in = (Bytef *)piece->data;
  gzip->zlib.avail_in = (uInt)piece->size;
  gzip->zlib.avail_out = 0;
  while (!gzip->zlib.avail_out &&
         (gzip->zlib.next_out = (Bytef *)buffer_reserve(&packed, PIECE_BYTES))) {
    gzip->zlib.avail_out = PIECE_BYTES;
    deflate(&gzip->zlib, is_last ? Z_FINISH : Z_NO_FLUSH);
    packed.size += PIECE_BYTES - gzip->zlib.avail_out;
  }
  buffer_free(piece);
  *piece = packed;
}

void gzip_free(Gzip *gzip) {
  if (gzip)
    deflateEnd(&gzip->zlib);
  free(gzip);
}

static void clear_unpacking(Exchange *exchange) {
  Gzip *gzip = exchange->state;
  inflateEnd(&gzip->zlib);
  buffer_free(&gzip->input);
  buffer_free(&gzip->output);
}

static void unpack_some(Exchange *exchange) {
  Gzip *gzip = exchange->state;
  z_stream *zlib = &gzip->zlib;
  size_t offered = size_min(gzip->input.size - gzip->read, UNPACK_BYTES);
  zlib->next_in = (Bytef *)gzip->input.data + gzip->read;
  zlib->avail_in = (uInt)offered;
  zlib->next_out = (Bytef *)gzip->output.data;
  zlib->avail_out = UNPACK_BYTES;
  do /* one gzip member may follow another */
    gzip->status = gzip->status == Z_STREAM_END ? inflateReset(zlib) : inflate(zlib, Z_NO_FLUSH);
  while ((gzip->status == Z_OK || gzip->status == Z_STREAM_END) && zlib->avail_in &&
         zlib->avail_out);
  gzip->read += offered - zlib->avail_in;
  gzip->output.size = UNPACK_BYTES - zlib->avail_out;
}

static void take_unpacked(Exchange *exchange) {
  Gzip *gzip = exchange->state;
  Step refusal = exchange_extend_body(exchange, gzip->output.data, gzip->output.size);
  if (refusal)
    refusal(exchange);
  else if (gzip->status == Z_STREAM_END && gzip->read == gzip->input.size) {
    exchange_drop_state(exchange);
    exchange->route(exchange);
  } else if (gzip->status == Z_OK || gzip->status == Z_STREAM_END)
    exchange_offload(exchange, unpack_some, take_unpacked);
  else
    respond_problem(exchange, 400, "The compressed body cannot be unpacked: %s.",
                    gzip->zlib.msg ? gzip->zlib.msg : "it ends too soon");
}

/* The first bytes overrule the header. No job or form begins as gzip does, and clients put such
 * things as "UTF-8" in the header of a plain one. */
void gzip_unpack_body(Exchange *exchange) {
  const char *coding = request_header(exchange, "Content-Encoding");
  const Buffer *body = &exchange->body;
  bool looks_packed = body->size >= 2 && memcmp(body->data, "\x1f\x8b", 2) == 0;
  bool looks_plain = !body->size || strchr("{- \t\r\n\xef", *body->data); /* or a byte order mark */
  bool is_known = coding && (!strcasecmp(coding, "gzip") || !strcasecmp(coding, "x-gzip") ||
                             !strcasecmp(coding, "deflate"));
  if (!looks_packed && (!coding || !*coding || looks_plain || !strcasecmp(coding, "identity"))) {
    exchange->route(exchange);
    return;
  }
  if (!looks_packed && !is_known) {
    response_header(exchange, "Accept-Encoding", "gzip, deflate");
    respond_problem(exchange, 415, "Content-Encoding must be gzip or deflate.");
    return;
  }
  Gzip *gzip = exchange_state(exchange, sizeof *gzip, clear_unpacking);
  if (!gzip)
    return;
  gzip->input = exchange->body;
  exchange->server->upload_bytes -= gzip->input.size;
  exchange->body = (Buffer){0};
  if (inflateInit2(&gzip->zlib, ANY_WINDOW) == Z_OK && buffer_reserve(&gzip->output, UNPACK_BYTES))
    exchange_offload(exchange, unpack_some, take_unpacked);
  else
    respond_problem(exchange, 503, "The daemon is out of memory.");
}
