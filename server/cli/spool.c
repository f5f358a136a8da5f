#include "cli/spool.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "job/descriptor.h"
#include "util/file.h"

enum { MOST_IN_MEMORY = 1 << 20 };

static const char *write_to_disk(Spool *spool, const void *data, size_t size) {
  ByteSink sink = descriptor_sink(&spool->descriptor);
  return sink.write(sink.self, data, size);
}

static const char *move_to_disk(Spool *spool) {
  spool->descriptor = temporary_file();
  if (spool->descriptor < 0)
    return strerror(errno);
  spool->on_disk = true;
  const char *cause = write_to_disk(spool, spool->memory.data, spool->memory.size);
  buffer_free(&spool->memory);
  return cause;
}

static const char *keep(void *self, const void *data, size_t size) {
  Spool *spool = self;
  spool->size += size;
  if (spool->size <= MOST_IN_MEMORY) {
    buffer_append(&spool->memory, data, size);
    return spool->memory.failed ? "out of memory" : NULL;
  }
  const char *cause = spool->on_disk ? NULL : move_to_disk(spool);
  if (!cause)
    cause = write_to_disk(spool, data, size);
  if (!cause)
    return NULL;
  snprintf(spool->cause, sizeof spool->cause, "%s (TMPDIR): %s", temporary_folder(), cause);
  return spool->cause;
}

ByteSink spool_sink(Spool *spool) {
  return (ByteSink){.write = keep, .self = spool};
}

ByteSource spool_source(Spool *spool) {
  spool->held = (Bytes){spool->memory.data, spool->memory.size};
  return spool->on_disk ? descriptor_source(&spool->descriptor, spool->size)
                        : bytes_source(&spool->held);
}

void spool_close(Spool *spool) {
  if (spool->on_disk)
    close(spool->descriptor);
  buffer_free(&spool->memory);
}
