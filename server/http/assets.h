/* Static files, built into the binary. make/assets.mk lists them. */
#ifndef HTTP_ASSETS_H
#define HTTP_ASSETS_H

#include "util/bytes.h"

typedef struct {
  const char *url, *file, *checksum;
  bool is_public; /* served without a token */
  Bytes content;
} Asset;

const Asset *asset_find(const char *url);
const char *asset_type(const Asset *asset);

#endif
