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

/* FNV-1a, from HASH_START or an earlier hash. Hashes are stored, so it must not change. */
#define HASH_START UINT64_C(0xcbf29ce484222325)
static inline uint64_t hash_bytes(uint64_t hash, const char *data, size_t size) {
  for (size_t i = 0; i < size; i++)
    hash = (hash ^ (unsigned char)data[i]) * UINT64_C(0x100000001b3);
  return hash;
}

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
