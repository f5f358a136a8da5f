#include "table/unpack.h"

#include <string.h>
#include <zlib.h>

enum { MOST_UNPACKED = 1000000000, BLOCK = 1 << 16 };

Status unpacked_check(Context *context, uint64_t size) {
  size_t limit = context->byte_limit ? size_min(context->byte_limit, MOST_UNPACKED) : MOST_UNPACKED;
  if (size > limit)
    context_fail(context, STATUS_TOO_LARGE, "the file unpacks to more than the %slimit of %.0f MB",
                 limit < MOST_UNPACKED ? "memory " : "", (double)limit / 1e6);
  return context_poll(context);
}

char *unpacked_extend(Context *context, Unpacked *unpacked, size_t size) {
  size_t total = size_add(unpacked->size, size);
  if (total > unpacked->capacity || !unpacked->data) {
    if (unpacked_check(context, total))
      return NULL;
    size_t capacity = size_min(total + total / 2 + 256, MOST_UNPACKED);
    char *data = NEW(context, char, capacity);
    if (!data)
      return NULL;
    if (unpacked->data)
      memcpy(data, unpacked->data, unpacked->size);
    context_free(context, unpacked->data);
    unpacked->data = data;
    unpacked->capacity = capacity;
  }
  unpacked->size = total;
  return unpacked->data + total - size;
}

void unpacked_append(Context *context, Unpacked *unpacked, const void *data, size_t size) {
  char *room = unpacked_extend(context, unpacked, size);
  if (room)
    memcpy(room, data, size);
}

bool source_starts_with(ByteSource source, Bytes start) {
  char head[8];
  return start.size <= size_min(source.size, sizeof head) &&
         source.read(source.self, 0, head, start.size) && memcmp(head, start.data, start.size) == 0;
}

bool gzip_detect(ByteSource source) {
  return source_starts_with(source, (Bytes){"\x1f\x8b", 2});
}

typedef struct {
  Context *context;
  ByteSource source;
  z_stream stream;
  unsigned char in[BLOCK], out[BLOCK];
} Inflater;

/* Returns the size of the content, of which it keeps the first `capacity` bytes. The file may be
 * several gzip streams end to end, and zeros may pad them. */
static size_t inflate_all(Inflater *inflater, char *content, size_t capacity) {
  Context *context = inflater->context;
  ByteSource source = inflater->source;
  z_stream *stream = &inflater->stream;
  size_t size = 0;
  uint64_t offset = 0;
  int status = Z_STREAM_END;
  stream->avail_in = 0;
  while (!unpacked_check(context, size)) {
    if (!stream->avail_in) {
      stream->next_in = inflater->in;
      stream->avail_in = size_min(BLOCK, source.size - offset);
      if (!source.read(source.self, offset, inflater->in, stream->avail_in))
        context_reject(context, "", "the file could not be read");
      offset += stream->avail_in;
    }
    if (status == Z_STREAM_END) {
      for (; stream->avail_in && !*stream->next_in; stream->avail_in--)
        stream->next_in++;
      if (!stream->avail_in && offset == source.size)
        break;
      if (!stream->avail_in)
        continue;
      inflateReset(stream);
    }
    stream->next_out = inflater->out;
    stream->avail_out = BLOCK;
    status = inflate(stream, Z_NO_FLUSH);
    if (status != Z_OK && status != Z_STREAM_END)
      context_reject(context, "", "the gzipped data is damaged (%s)",
                     stream->msg ? stream->msg : "cut short");
    size_t made = BLOCK - stream->avail_out;
    if (size < capacity)
      memcpy(content + size, inflater->out, size_min(made, capacity - size));
    size += made;
  }
  return size;
}

/* The first pass only measures, since the size that a file states is of its last stream alone. */
Status gzip_unpack(Context *context, ByteSource source, Bytes *content) {
  enum { GZIP_FORMAT = 16 + MAX_WBITS };
  Inflater *inflater = NEW(context, Inflater, 1);
  *content = (Bytes){0};
  if (!inflater)
    return context->status;
  inflater->context = context;
  inflater->source = source;
  if (inflateInit2(&inflater->stream, GZIP_FORMAT) == Z_OK) {
    size_t size = inflate_all(inflater, NULL, 0);
    char *data = NEW(context, char, size);
    if (data && inflate_all(inflater, data, size) != size)
      context_reject(context, "", "the file changed while it was read");
    *content = (Bytes){data, size};
    inflateEnd(&inflater->stream);
  } else {
    context_fail(context, STATUS_TOO_LARGE, "the system has no room to unpack the file");
  }
  context_free(context, inflater);
  return context->status;
}
