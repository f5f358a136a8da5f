/* Gzipped files, and the limit on all that is unpacked. Faults have no place. */
#ifndef TABLE_UNPACK_H
#define TABLE_UNPACK_H

#include "table/table.h"

/* Fails the context if a file that unpacks to `size` bytes is past the limit, or past its memory
 * limit: even what is not held takes time in proportion. */
Status unpacked_check(Context *context, uint64_t size);

bool source_starts_with(ByteSource source, Bytes start);

bool gzip_detect(ByteSource source);
/* The content is allocated from the context. */
Status gzip_unpack(Context *context, ByteSource source, Bytes *content);

/* Bytes that grow within a context's memory. Zero is empty. */
typedef struct {
  char *data;
  size_t size, capacity;
} Unpacked;

/* Adds `size` bytes for the caller to write, and returns them; or fails the context. */
char *unpacked_extend(Context *context, Unpacked *unpacked, size_t size);
void unpacked_append(Context *context, Unpacked *unpacked, const void *data, size_t size);

#endif
