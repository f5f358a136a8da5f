/* Reads a multipart/form-data body (RFC 7578) that is all in memory. It allocates nothing. */
#ifndef HTTP_MULTIPART_H
#define HTTP_MULTIPART_H

#include "util/bytes.h"

enum { PART_NAME_SIZE = 256 };

typedef struct {
  char name[PART_NAME_SIZE];
  char file_name[PART_NAME_SIZE]; /* without its folders; empty if the part has none */
  Bytes content;                  /* within the body */
} Part;

bool is_multipart(const char *content_type);

/* Visits each part in order. Both functions return NULL, or what is wrong. */
const char *multipart_read(const char *content_type, Bytes body,
                           const char *(*visit)(void *self, const Part *part), void *self);

#endif
