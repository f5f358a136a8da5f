/* The first line is the query. The rest is a zip archive, or else its parts: each a name on a line,
 * then its content up to a form feed. Those are zipped here, so that a change reaches the XML. */
#include <zlib.h>

#include "fuzz/query.h"

static void put(Buffer *out, uint64_t value, size_t size) {
  for (size_t i = 0; i < size; i++)
    buffer_append(out, &(char){(char)(value >> 8 * i)}, 1);
}

/* What a stored entry's local and central headers have in common. */
static void put_entry(Buffer *out, const char *name, const char *content) {
  put(out, 10, 2); /* the version needed */
  put(out, 0, 8);  /* flags, method, time and date */
  put(out, crc32(0, (const Bytef *)content, strlen(content)), 4);
  put(out, strlen(content), 4);
  put(out, strlen(content), 4);
  put(out, strlen(name), 4);
}

static Buffer zip_parts(Bytes parts) {
  Buffer zip = {0}, directory = {0};
  size_t count = 0;
  for (; parts.size; count++) {
    char *name = take_until(&parts, '\n'), *content = take_until(&parts, '\f');
    buffer_text(&directory, "PK\1\2");
    put(&directory, 10, 2);
    put_entry(&directory, name, content);
    put(&directory, 0, 6); /* comment, disk and attributes */
    put(&directory, 0, 4);
    put(&directory, zip.size, 4);
    buffer_text(&directory, name);
    buffer_text(&zip, "PK\3\4");
    put_entry(&zip, name, content);
    buffer_format(&zip, "%s%s", name, content);
    free(name);
    free(content);
  }
  size_t start = zip.size;
  if (count)
    buffer_append(&zip, directory.data, directory.size);
  buffer_text(&zip, "PK\5\6");
  put(&zip, 0, 4);
  put(&zip, count << 16 | count, 4);
  put(&zip, directory.size, 4);
  put(&zip, start, 6);
  buffer_free(&directory);
  return zip;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  Bytes rest = {(const char *)data, size};
  char *line = take_until(&rest, '\n');
  Buffer zip = zip_parts(rest);
  bool zipped = rest.size > 2 && memcmp(rest.data, "PK", 2) == 0;
  read_table(line, zipped ? rest : (Bytes){zip.data, zip.size});
  buffer_free(&zip);
  free(line);
  return 0;
}
