#include "http/clients.h"

#include <stdlib.h>
#include <sys/socket.h>

#include "base/context.h"

/* Time enough for an honest client on a slow link to send its request. */
static const double EVICT_AFTER_SECONDS = 2;

void clients_init(Clients *clients, size_t most) {
  *clients = (Clients){.most = most};
  TAILQ_INIT(&clients->by_idleness);
}

void client_stop_clock(Clients *clients, Client *client) {
  if (client->is_timed)
    TAILQ_REMOVE(&clients->by_idleness, client, link);
  client->is_timed = false;
}

void client_restart_clock(Clients *clients, Client *client) {
  client_stop_clock(clients, client);
  client->since = clock_seconds();
  client->is_timed = !client->excess && !client->evicted;
  if (client->is_timed)
    TAILQ_INSERT_TAIL(&clients->by_idleness, client, link);
}

static Client *longest_idle(const Clients *clients) {
  Client *first = TAILQ_FIRST(&clients->by_idleness);
  return first && clock_seconds() - first->since > EVICT_AFTER_SECONDS ? first : NULL;
}

bool clients_have_room(const Clients *clients) {
  return clients->admitted < clients->most || longest_idle(clients);
}

/* libmicrohttpd sees a closed connection, and cleans up. */
static void evict(Clients *clients, Client *client) {
  client_stop_clock(clients, client);
  client->evicted = true;
  clients->admitted--;
  shutdown(client->descriptor, SHUT_RDWR);
}

Client *clients_add(Clients *clients, int descriptor) {
  Client *client = calloc(1, sizeof *client);
  if (!client)
    return NULL;
  Client *idle = clients->admitted >= clients->most ? longest_idle(clients) : NULL;
  if (idle)
    evict(clients, idle);
  client->descriptor = descriptor;
  client->excess = clients->admitted >= clients->most;
  clients->open++;
  clients->admitted += !client->excess;
  client_restart_clock(clients, client);
  return client;
}

void clients_remove(Clients *clients, Client *client) {
  if (!client)
    return;
  client_stop_clock(clients, client);
  clients->open--;
  clients->admitted -= !client->excess && !client->evicted;
  free(client);
}
