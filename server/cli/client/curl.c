#include "cli/client/curl.h"

#include "base/context.h"
#include "util/dynamic.h"

#define FIND(name) loaded &= dynamic_find(library, "curl_" #name, &curl.name);

const Curl *libcurl(void) {
  static Curl curl;
  static bool loaded;
  static const char *const names[] = {"libcurl.so.4", "libcurl-gnutls.so.4"};
  void *library = loaded ? NULL : dynamic_open(names, COUNT_OF(names));
  if (library) {
    loaded = true;
    CURL_FUNCTIONS(FIND)
  }
  return loaded ? &curl : NULL;
}
