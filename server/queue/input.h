/* A job's bytes, gathered from the store or from a pipe, and owned. */
#ifndef QUEUE_INPUT_H
#define QUEUE_INPUT_H

#include "job/job.h"
#include "store/store.h"

/* Start with zero. */
typedef struct {
  JobSource source;
  Context memory;
  JobFile *files;
} JobInput;

/* Makes room for the part in a role of store/blob.h, and returns it to be filled, or NULL. */
char *input_add(JobInput *input, const char *role, const char *name, size_t size);
bool input_read(JobInput *input, const char *role, const char *name, ByteSource content);
bool input_load(JobInput *input, Store *store, int64_t serial);
void input_free(JobInput *input);

#endif
