/* An open file as a source or a sink of bytes. `descriptor` must outlive either. */
#ifndef JOB_DESCRIPTOR_H
#define JOB_DESCRIPTOR_H

#include "util/bytes.h"

ByteSource descriptor_source(int *descriptor, uint64_t size);
ByteSink descriptor_sink(int *descriptor);

#endif
