/* libcurl, loaded only by the commands that talk to a daemon. */
#ifndef CLI_CLIENT_CURL_H
#define CLI_CLIENT_CURL_H

#define CURL_DISABLE_TYPECHECK
#include <curl/curl.h>

/* clang-format off */
#define CURL_FUNCTIONS(X) \
  X(easy_init) X(easy_setopt) X(easy_perform) X(easy_getinfo) X(easy_cleanup) X(easy_strerror) \
  X(easy_escape) X(free) X(slist_append) X(slist_free_all) X(mime_init) X(mime_free) \
  X(mime_addpart) X(mime_name) X(mime_data) X(mime_filedata) X(mime_filename) \
  X(url) X(url_set) X(url_get) X(url_cleanup)
/* clang-format on */

/* curl_NAME() is the member NAME. */
typedef struct {
#define CURL_MEMBER(name) __typeof__(curl_##name) *(name);
  CURL_FUNCTIONS(CURL_MEMBER)
} Curl;

/* NULL if the library is not installed. For one thread only. */
const Curl *libcurl(void);

#endif
