/* Authentication by bearer token, and the checks of Host and Origin on loopback. */
#ifndef HTTP_ACCESS_H
#define HTTP_ACCESS_H

#include "util/buffer.h"

enum { TOKEN_SIZE = 512 };

typedef struct {
  char token[TOKEN_SIZE];    /* empty if none is needed; padded with zeros */
  bool local_only;           /* on a loopback address */
  const char *own_host;      /* as given to --listen */
  const char *allowed_hosts; /* further names, separated by commas; may be NULL */
} Access;

/* With `create`, a missing file is first filled with a new token, for its owner alone. */
bool access_load_token(Access *access, const char *path, bool create, Buffer *error);

bool is_loopback_name(const char *name);

/* Each takes header values, or NULL for one that is absent. */
bool access_token_matches(const Access *access, const char *authorization);
/* A web page can make a browser send requests to loopback, but not with these two forged. */
bool access_is_foreign(const Access *access, const char *host, const char *origin);

#endif
