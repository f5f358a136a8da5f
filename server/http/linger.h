/* Closing a socket with unread input resets it, and a client that is still sending a refused body
 * would see that instead of the answer. So the input is read and dropped for a few seconds more. */
#ifndef HTTP_LINGER_H
#define HTTP_LINGER_H

#include <sys/queue.h>
#include <uv.h>

typedef struct {
  uv_loop_t *loop;
  size_t count;
  LIST_HEAD(, Lingering) sockets;
} Linger;

/* Keeps a copy of the descriptor. Past a few dozen at once, it does nothing. */
void linger_add(Linger *linger, int descriptor);
/* Closes those whose time is up at `now`. */
void linger_expire(Linger *linger, double now);

#endif
