#include "queue/input.h"

#include <stdlib.h>
#include <string.h>

#include "store/blob.h"

static bool add_file(JobInput *input, const char *name, Bytes content) {
  JobFile *files = reallocarray(input->files, input->source.file_count + 1, sizeof *files);
  if (!files)
    return false;
  input->source.files = input->files = files;
  const char *copy = name ? context_copy(&input->memory, name, strlen(name) + 1, 1) : NULL;
  files[input->source.file_count++] = (JobFile){copy, content};
  return copy != NULL;
}

char *input_add(JobInput *input, const char *role, const char *name, size_t size) {
  char *room = context_alloc(&input->memory, size_add(size, 1), 1);
  Bytes content = {room, size};
  if (!room || !role)
    return NULL;
  if (strcmp(role, BLOB_REQUEST) == 0)
    input->source.text = content;
  else if (strcmp(role, BLOB_HANDOVER) == 0)
    input->source.handover = content;
  else if (!add_file(input, name, content))
    return NULL;
  return room;
}

bool input_read(JobInput *input, const char *role, const char *name, ByteSource content) {
  char *room = input_add(input, role, name, content.size);
  return room && content.read(content.self, 0, room, content.size);
}

static bool load_part(void *self, const char *role, const char *name, ByteSource content) {
  return input_read(self, role, name, content);
}

bool input_load(JobInput *input, Store *store, int64_t serial) {
  return blobs_of_job(store, serial, load_part, input) && input->source.text.data;
}

void input_free(JobInput *input) {
  context_close(&input->memory);
  free(input->files);
  *input = (JobInput){0};
}
