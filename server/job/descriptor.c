#include "job/descriptor.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

static bool read_at(void *self, uint64_t offset, void *data, size_t size) {
  for (size_t done = 0; done < size;) {
    ssize_t count = pread(*(int *)self, (char *)data + done, size - done, (off_t)(offset + done));
    if (count == 0 || (count < 0 && errno != EINTR))
      return false;
    done += count > 0 ? (size_t)count : 0;
  }
  return true;
}

ByteSource descriptor_source(int *descriptor, uint64_t size) {
  return (ByteSource){.read = read_at, .self = descriptor, .size = size};
}

static const char *write_all(void *self, const void *data, size_t size) {
  for (size_t done = 0; done < size;) {
    ssize_t count = write(*(int *)self, (const char *)data + done, size - done);
    if (count < 0 && errno != EINTR)
      return strerrordesc_np(errno);
    done += count > 0 ? (size_t)count : 0;
  }
  return NULL;
}

ByteSink descriptor_sink(int *descriptor) {
  return (ByteSink){.write = write_all, .self = descriptor};
}
