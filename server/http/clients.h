/* Open connections, and which to evict when there are too many. A connection's clock runs while the
 * daemon waits for its client, and restarts when a request begins or ends or an upload has brought
 * enough. At the limit, a new connection evicts the one whose clock has run longest. */
#ifndef HTTP_CLIENTS_H
#define HTTP_CLIENTS_H

#include <stdbool.h>
#include <stddef.h>
#include <sys/queue.h>

typedef struct Client {
  int descriptor;
  bool excess; /* past the limit: it only gets a 503 */
  bool is_timed, evicted;
  double since; /* on the clock of clock_seconds() */
  TAILQ_ENTRY(Client) link;
} Client;

typedef struct {
  TAILQ_HEAD(, Client) by_idleness;
  size_t most, open, admitted; /* `admitted` leaves out the excess and the evicted */
} Clients;

void clients_init(Clients *clients, size_t most);
/* Whether a new connection would be admitted. */
bool clients_have_room(const Clients *clients);
/* NULL if memory ran out. */
Client *clients_add(Clients *clients, int descriptor);
void clients_remove(Clients *clients, Client *client);

void client_restart_clock(Clients *clients, Client *client);
/* While the client waits for the daemon. */
void client_stop_clock(Clients *clients, Client *client);

#endif
