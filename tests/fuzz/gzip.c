/* The input is unpacked as it is. Then it is packed as two streams, and must come back whole. */
#include <zlib.h>

#include "fuzz/fuzz.h"
#include "table/unpack.h"
#include "util/buffer.h"

static void append_packed(Buffer *out, const uint8_t *data, size_t size) {
  z_stream stream = {.next_in = (Bytef *)data, .avail_in = size};
  REQUIRE(deflateInit2(&stream, 1, Z_DEFLATED, 16 + 9, 1, Z_DEFAULT_STRATEGY) == Z_OK);
  stream.avail_out = deflateBound(&stream, size);
  stream.next_out = (Bytef *)buffer_reserve(out, stream.avail_out);
  REQUIRE(deflate(&stream, Z_FINISH) == Z_STREAM_END);
  out->size += stream.total_out;
  deflateEnd(&stream);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  Context context = {.byte_limit = 1 << 20};
  Bytes content;
  if (gzip_unpack(&context, bytes_source(&(Bytes){(const char *)data, size}), &content))
    REQUIRE(context.message[0]);
  context_close(&context);
  context_recover(&context);
  Buffer packed = {0};
  append_packed(&packed, data, size / 3);
  append_packed(&packed, data + size / 3, size - size / 3);
  REQUIRE(!gzip_unpack(&context, bytes_source(&(Bytes){packed.data, packed.size}), &content));
  REQUIRE(content.size == size && memcmp(content.data, data, size) == 0);
  buffer_free(&packed);
  context_close(&context);
  return 0;
}
