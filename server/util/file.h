/* Small files and temporary ones. After a failure, errno has the cause. */
#ifndef UTIL_FILE_H
#define UTIL_FILE_H

#include <stdbool.h>
#include <stddef.h>

/* Reads as much of the file as fits, and ends it with a NUL. */
bool file_read_text(const char *path, char *text, size_t size);

/* $TMPDIR, or /tmp. */
const char *temporary_folder(void);
/* The descriptor of a new file there, or -1. It has no name, so a crash leaves nothing. */
int temporary_file(void);

#endif
