/* The first line is the query, and the rest is the file. */
#include "fuzz/query.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  Bytes file = {(const char *)data, size};
  char *line = take_until(&file, '\n');
  read_table(line, file);
  free(line);
  return 0;
}
