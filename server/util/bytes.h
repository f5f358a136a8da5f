/* Bytes in memory, and bytes that are written in order or read at any offset. */
#ifndef UTIL_BYTES_H
#define UTIL_BYTES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
  const char *data;
  size_t size;
} Bytes;

typedef struct {
  /* Returns NULL, or why the bytes could not be kept. */
  const char *(*write)(void *self, const void *data, size_t size);
  void *self;
} ByteSink;

typedef struct {
  /* Reads exactly `size` bytes. */
  bool (*read)(void *self, uint64_t offset, void *data, size_t size);
  void *self;
  uint64_t size;
} ByteSource;

#endif
