/* Holds a packed result until the run has succeeded: in memory while it is small, and then in a
 * temporary file with no name. */
#ifndef CLI_SPOOL_H
#define CLI_SPOOL_H

#include "util/buffer.h"

/* Zero is an empty spool. */
typedef struct {
  Buffer memory;
  Bytes held;
  bool on_disk;
  int descriptor;
  uint64_t size;
  char cause[256];
} Spool;

ByteSink spool_sink(Spool *spool);
ByteSource spool_source(Spool *spool);
void spool_close(Spool *spool);

#endif
