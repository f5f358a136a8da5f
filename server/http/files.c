/* What was submitted: a job's request and its files. */
#include <string.h>

#include "http/routes.h"

typedef struct {
  Buffer *out;
  size_t count;
} FileList;

static bool list_file(void *self, const char *role, const char *name, ByteSource content) {
  FileList *list = self;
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
  return listed ? PIECE_LAST : PIECE_FAILED;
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

void route_file(Exchange *exchange) {
  const char *name = request_argument(exchange, "name");
  if (!name) {
    respond_problem(exchange, 400, "name must name one of the job's files.");
    return;
  }
  FileDownload *download =
      request_record(exchange, NULL) ? exchange_state(exchange, sizeof *download, NULL) : NULL;
  if (!download)
    return;
  if (!blob_find(exchange->server->store, exchange->record.serial, BLOB_FILE, name,
                 &download->blob)) {
    respond_problem(exchange, 404, "The job has no file of that name.");
    return;
  }
  /* An upload must never be shown as a page of this origin. */
  response_header(exchange, "Content-Disposition", "attachment");
  respond_produced(exchange, "application/octet-stream", produce_file);
}

void route_request(Exchange *exchange) {
  FileDownload *download =
      request_record(exchange, NULL) ? exchange_state(exchange, sizeof *download, NULL) : NULL;
  if (!download)
    return;
  if (blob_find(exchange->server->store, exchange->record.serial, BLOB_REQUEST, NULL,
                &download->blob))
    respond_produced(exchange, JSON_TYPE, produce_file);
  else if (request_record(exchange, NULL)) /* it may have been deleted a moment ago */
    respond_problem(exchange, 503, "The store cannot be read.");
}
