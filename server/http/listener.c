#include "http/listener.h"

#include <errno.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

bool endpoint_parse(const char *text, Endpoint *endpoint) {
  const char *colon = strrchr(text, ':');
  if (!colon)
    return false;
  const char *port = colon + 1;
  size_t length = (size_t)(colon - text), digits = strlen(port);
  if (length >= 2 && text[0] == '[' && colon[-1] == ']') {
    text++;
    length -= 2;
  }
  if (!length || length >= sizeof endpoint->host || !digits || digits >= sizeof endpoint->port ||
      strspn(port, "0123456789") != digits || strtol(port, NULL, 10) > UINT16_MAX)
    return false;
  snprintf(endpoint->host, sizeof endpoint->host, "%.*s", (int)length, text);
  snprintf(endpoint->port, sizeof endpoint->port, "%s", port);
  return true;
}

static int listen_at(const struct addrinfo *address) {
  int descriptor = socket(address->ai_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
  if (descriptor < 0)
    return -1;
  if (!setsockopt(descriptor, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) &&
      !bind(descriptor, address->ai_addr, address->ai_addrlen) && !listen(descriptor, SOMAXCONN))
    return descriptor;
  int cause = errno;
  close(descriptor);
  errno = cause;
  return -1;
}

static void describe(Listener *listener, const char *host) {
  union {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
  } bound = {.v6 = {0}};
  socklen_t size = sizeof bound;
  getsockname(listener->descriptor, &bound.any, &size);
  bool is_v4 = bound.any.sa_family == AF_INET;
  listener->is_loopback =
      is_v4 ? ntohl(bound.v4.sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET
            : IN6_IS_ADDR_LOOPBACK(&bound.v6.sin6_addr);
  snprintf(listener->authority, sizeof listener->authority, strchr(host, ':') ? "[%s]:%d" : "%s:%d",
           host, ntohs(is_v4 ? bound.v4.sin_port : bound.v6.sin6_port));
}

bool listener_open(const Endpoint *endpoint, Listener *listener, Buffer *error) {
  struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV}, *found = NULL;
  int fault = getaddrinfo(endpoint->host, endpoint->port, &hints, &found);
  listener->descriptor = -1;
  /* Falling back from a port that is taken would put two daemons behind one name. */
  for (const struct addrinfo *address = found; address; address = address->ai_next)
    if ((listener->descriptor = listen_at(address)) >= 0 || errno == EADDRINUSE)
      break;
  if (listener->descriptor >= 0)
    describe(listener, endpoint->host);
  else
    buffer_format(error, "cannot listen on %s:%s: %s", endpoint->host, endpoint->port,
                  fault ? gai_strerror(fault) : strerror(errno));
  if (found)
    freeaddrinfo(found);
  return listener->descriptor >= 0;
}
