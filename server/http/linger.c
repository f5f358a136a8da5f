#include "http/linger.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/context.h"

enum { MOST_LINGERING = 64, LINGER_SECONDS = 5 };

typedef struct Lingering {
  uv_poll_t poll;
  Linger *linger;
  int descriptor;
  double until;
  LIST_ENTRY(Lingering) link;
} Lingering;

static void closed(uv_handle_t *handle) {
  Lingering *socket = handle->data;
  close(socket->descriptor);
  free(socket);
}

static void drop(Lingering *socket) {
  LIST_REMOVE(socket, link);
  socket->linger->count--;
  uv_close((uv_handle_t *)&socket->poll, closed);
}

static void drain(uv_poll_t *poll, int status, int events) {
  (void)events;
  Lingering *socket = poll->data;
  char unwanted[65536];
  ssize_t size = status < 0 ? 0 : read(socket->descriptor, unwanted, sizeof unwanted);
  if (size == 0 || (size < 0 && errno != EAGAIN && errno != EINTR))
    drop(socket);
}

void linger_add(Linger *linger, int descriptor) {
  Lingering *socket = linger->count < MOST_LINGERING ? calloc(1, sizeof *socket) : NULL;
  if (!socket)
    return;
  socket->descriptor = fcntl(descriptor, F_DUPFD_CLOEXEC, 0);
  if (socket->descriptor < 0 || uv_poll_init(linger->loop, &socket->poll, socket->descriptor)) {
    close(socket->descriptor);
    free(socket);
    return;
  }
  socket->poll.data = socket;
  socket->linger = linger;
  socket->until = clock_seconds() + LINGER_SECONDS;
  LIST_INSERT_HEAD(&linger->sockets, socket, link);
  linger->count++;
  uv_poll_start(&socket->poll, UV_READABLE, drain);
}

void linger_expire(Linger *linger, double now) {
  for (Lingering *socket = LIST_FIRST(&linger->sockets), *next; socket; socket = next) {
    next = LIST_NEXT(socket, link);
    if (now >= socket->until)
      drop(socket);
  }
}
