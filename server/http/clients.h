/* Open connections, and who makes way when there are too many. Those that wait for their client
 * stand in a line, in the order in which they last got anywhere. A newcomer past the limit takes
 * the place of the first, if that has had its chance. A trickle of bytes is not getting anywhere.
 */
#ifndef HTTP_CLIENTS_H
#define HTTP_CLIENTS_H

#include <stdbool.h>
#include <stddef.h>
#include <sys/queue.h>

typedef struct Client {
  int descriptor;
  bool surplus; /* past the limit, and only there to be told so */
  bool in_line, evicted;
  double since; /* on the clock of clock_seconds() */
  TAILQ_ENTRY(Client) link;
} Client;

typedef struct {
  TAILQ_HEAD(, Client) line;
  size_t most, open, placed; /* `placed` leaves out the surplus and the evicted */
} Clients;

void clients_init(Clients *clients, size_t most);
/* Whether a newcomer could have a place. */
bool clients_have_room(const Clients *clients);
/* NULL if memory ran out. */
Client *clients_add(Clients *clients, int descriptor);
void clients_remove(Clients *clients, Client *client);

/* The client has got somewhere, and the next move is its own again. */
void client_advance(Clients *clients, Client *client);
/* The next move is the daemon's. */
void client_excuse(Clients *clients, Client *client);

#endif
