/* The input is a GPX track. */
#include "fuzz/query.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  read_table((char[]){"gtdb"}, (Bytes){(const char *)data, size});
  return 0;
}
