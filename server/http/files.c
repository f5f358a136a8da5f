/* What was submitted: a job's request and its files. */
#include <string.h>

#include "http/routes.h"

typedef struct {
  Buffer *out;
  size_t count;
  bool has_request; /* as every job has, until it is deleted */
} FileList;

static bool list_file(void *self, const char *role, const char *name, ByteSource content) {
  FileList *list = self;
  list->has_request |= strcmp(role, BLOB_REQUEST) == 0;
  if (strcmp(role, BLOB_FILE) == 0) {
    buffer_text(list->out, list->count++ ? ",{\"name\":" : "{\"name\":");
    buffer_json_string(list->out, name);
    buffer_format(list->out, ",\"bytes\":%llu}", (unsigned long long)content.size);
  }
  return true;
}

static PieceEnd produce_list(Exchange *exchange, Buffer *piece) {
  FileList list = {.out = piece};
  buffer_text(piece, "{\"files\":[");
  bool listed = blobs_of_job(exchange->server->store, exchange->record.serial, list_file, &list);
  buffer_text(piece, "]}\n");
  return listed && list.has_request ? PIECE_LAST : PIECE_FAILED;
}

void route_files(Exchange *exchange) {
  if (request_record(exchange, NULL))
    respond_produced(exchange, JSON_TYPE, produce_list);
}

typedef struct {
  BlobReader blob;
  uint64_t offset;
} FileDownload;

static PieceEnd produce_file(Exchange *exchange, Buffer *piece) {
  FileDownload *download = exchange->state;
  ByteSource source = blob_source(&download->blob);
  size_t size = size_min(PIECE_BYTES, source.size - download->offset);
  char *room = buffer_reserve(piece, size);
  if (!room || !source.read(source.self, download->offset, room, size))
    return PIECE_FAILED;
  piece->size += size;
  download->offset += size;
  return download->offset < source.size ? PIECE_MORE : PIECE_LAST;
}

void respond_blob(Exchange *exchange, const BlobReader *blob, const char *tag, const char *type) {
  FileDownload *download = exchange_state(exchange, sizeof *download, NULL);
  if (!download || !request_conditions(exchange, tag, blob->size))
    return;
  download->blob = *blob;
  exchange->stream.is_fixed = true;
  exchange->stream.length = download->blob.size;
  respond_produced(exchange, type, produce_file);
}

static void send_blob(Exchange *exchange, const char *role, const char *name, const char *type) {
  BlobReader blob;
  if (request_blob(exchange, role, name, &blob))
    respond_blob(exchange, &blob, role, type);
}

void route_file(Exchange *exchange) {
  const char *name = request_argument(exchange, "name");
  /* An upload must never be shown as a page of this origin. */
  response_header(exchange, "Content-Disposition", "attachment");
  if (name)
    send_blob(exchange, BLOB_FILE, name, "application/octet-stream");
  else
    respond_problem(exchange, 400, "name must name one of the job's files.");
}

void route_request(Exchange *exchange) {
  send_blob(exchange, BLOB_REQUEST, NULL, JSON_TYPE);
}
