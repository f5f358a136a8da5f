/* The first line is the Content-Type, and the rest is the body. */
#include "http/multipart.h"
#include "fuzz/fuzz.h"

/* `self` is the part of the body that follows the previous part. */
static const char *check_part(void *self, const Part *part) {
  Bytes *rest = self;
  const char *end = rest->data + rest->size;
  REQUIRE(memchr(part->name, 0, PART_NAME_SIZE) && memchr(part->file_name, 0, PART_NAME_SIZE));
  REQUIRE(!strchr(part->file_name, '/'));
  REQUIRE(part->content.data > rest->data && part->content.data <= end);
  REQUIRE(part->content.size <= (size_t)(end - part->content.data));
  rest->data = part->content.data + part->content.size;
  rest->size = (size_t)(end - rest->data);
  return NULL;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  Bytes body = {(const char *)data, size};
  char *type = take_until(&body, '\n');
  Bytes rest = body;
  const char *fault = is_multipart(type) ? multipart_read(type, body, check_part, &rest) : NULL;
  REQUIRE(!fault || *fault);
  free(type);
  return 0;
}
