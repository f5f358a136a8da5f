#include "http/assets.h"

#include <string.h>

#include "base/context.h"

static const Asset assets[] = {
#include "assets.inc"
};

const Asset *asset_find(const char *url) {
  for (size_t i = 0; i < COUNT_OF(assets); i++)
    if (strcmp(assets[i].url, url) == 0)
      return &assets[i];
  return NULL;
}

const char *asset_type(const Asset *asset) {
  static const char *const types[][2] = {
      {".json", "application/json"},
      {".html", "text/html; charset=utf-8"},
      {".css", "text/css; charset=utf-8"},
      {".js", "text/javascript; charset=utf-8"},
      {".csv", "text/csv; charset=utf-8"},
      {".svg", "image/svg+xml"},
      {".txt", "text/plain; charset=utf-8"},
      {".md", "text/plain; charset=utf-8"},
      {".png", "image/png"},
  };
  const char *extension = strrchr(asset->file, '.');
  for (size_t i = 0; extension && i < COUNT_OF(types); i++)
    if (strcmp(extension, types[i][0]) == 0)
      return types[i][1];
  return "application/octet-stream";
}
