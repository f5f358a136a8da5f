/* What the libFuzzer targets share. NAME.c has its dictionary in NAME.dict, and its seeds and the
 * inputs that once found a fault in NAME/. */
#ifndef FUZZ_FUZZ_H
#define FUZZ_FUZZ_H

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/bytes.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t most);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t most, unsigned seed);
size_t LLVMFuzzerCustomCrossOver(const uint8_t *first, size_t first_size, const uint8_t *second,
                                 size_t second_size, uint8_t *out, size_t most, unsigned seed);

#define REQUIRE(condition)                                                                         \
  ((condition)                                                                                     \
       ? (void)0                                                                                   \
       : (fprintf(stderr, "%s:%d: %s is false\n", __FILE__, __LINE__, #condition), abort()))

/* Takes from `rest` what comes before `separator`, or everything. The caller frees the text. */
static inline char *take_until(Bytes *rest, char separator) {
  const char *end = memchr(rest->data, separator, rest->size);
  size_t length = end ? (size_t)(end - rest->data) : rest->size, taken = length + (end != NULL);
  char *text = strndup(rest->data, length);
  REQUIRE(text);
  *rest = (Bytes){rest->data + taken, rest->size - taken};
  return text;
}

#endif
