#ifndef HTTP_LISTENER_H
#define HTTP_LISTENER_H

#include "util/buffer.h"

typedef struct {
  char host[256]; /* without brackets */
  char port[6];
} Endpoint;

/* HOST:PORT or [IPV6]:PORT. */
bool endpoint_parse(const char *text, Endpoint *endpoint);

typedef struct {
  int descriptor;
  bool is_loopback;
  char authority[300]; /* with the port that was really bound */
} Listener;

bool listener_open(const Endpoint *endpoint, Listener *listener, Buffer *error);

#endif
