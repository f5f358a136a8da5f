#include "http/clients.h"

#include <stdlib.h>
#include <sys/socket.h>

#include "base/context.h"

static const double CHANCE_SECONDS = 2;

void clients_init(Clients *clients, size_t most) {
  *clients = (Clients){.most = most};
  TAILQ_INIT(&clients->line);
}

void client_excuse(Clients *clients, Client *client) {
  if (client->in_line)
    TAILQ_REMOVE(&clients->line, client, link);
  client->in_line = false;
}

void client_advance(Clients *clients, Client *client) {
  client_excuse(clients, client);
  client->since = clock_seconds();
  client->in_line = !client->surplus && !client->evicted;
  if (client->in_line)
    TAILQ_INSERT_TAIL(&clients->line, client, link);
}

static Client *laggard(const Clients *clients) {
  Client *first = TAILQ_FIRST(&clients->line);
  return first && clock_seconds() - first->since > CHANCE_SECONDS ? first : NULL;
}

bool clients_have_room(const Clients *clients) {
  return clients->placed < clients->most || laggard(clients);
}

/* libmicrohttpd takes this for the client's own leaving, and cleans up. */
static void evict(Clients *clients, Client *client) {
  client_excuse(clients, client);
  client->evicted = true;
  clients->placed--;
  shutdown(client->descriptor, SHUT_RDWR);
}

Client *clients_add(Clients *clients, int descriptor) {
  Client *client = calloc(1, sizeof *client);
  if (!client)
    return NULL;
  Client *leaver = clients->placed >= clients->most ? laggard(clients) : NULL;
  if (leaver)
    evict(clients, leaver);
  client->descriptor = descriptor;
  client->surplus = clients->placed >= clients->most;
  clients->open++;
  clients->placed += !client->surplus;
  client_advance(clients, client);
  return client;
}

void clients_remove(Clients *clients, Client *client) {
  if (!client)
    return;
  client_excuse(clients, client);
  clients->open--;
  clients->placed -= !client->surplus && !client->evicted;
  free(client);
}
