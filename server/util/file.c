#include "util/file.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

bool file_read_text(const char *path, char *text, size_t size) {
  FILE *file = fopen(path, "re");
  text[file ? fread(text, 1, size - 1, file) : 0] = '\0';
  bool read = file && !ferror(file);
  if (file)
    fclose(file);
  return read;
}

const char *temporary_folder(void) {
  const char *folder = getenv("TMPDIR");
  return folder && *folder ? folder : "/tmp";
}

int temporary_file(void) {
  char path[PATH_MAX];
  snprintf(path, sizeof path, "%s/assimd-XXXXXX", temporary_folder());
  int descriptor = mkostemp(path, O_CLOEXEC);
  if (descriptor >= 0)
    unlink(path);
  return descriptor;
}
