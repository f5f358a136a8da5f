/* What the readers of files share. */
#ifndef JOB_FILES_H
#define JOB_FILES_H

#include "job/host.h"

/* It must stay where it is while it is open. */
typedef struct {
  const char *name; /* the base name */
  ByteSource bytes; /* unpacked, if the file is gzipped */
  int descriptor;
  Bytes unpacked;
} OpenFile;

/* files.c. close_file() is due whatever open_file() returns. */
bool open_file(Reader *reader, const Value *path, Job *job, OpenFile *file);
void close_file(Reader *reader, OpenFile *file);

/* file_query.c. The keys beside `file` in a stream or an input. */
bool read_query(Reader *reader, const Value *owner, const Value *stds, const Job *job,
                TableQuery *query);
bool read_select(Reader *reader, const Value *json, const Condition **select, size_t *count);

#endif
