/* The HTTP service. libmicrohttpd is driven from the libuv loop, so nothing here needs a lock. A
 * request that has to wait, for a job or for work on another thread, suspends its connection. */
#ifndef HTTP_SERVER_H
#define HTTP_SERVER_H

#include "feed/feeds.h"
#include "http/access.h"
#include "http/listener.h"
#include "http/tls.h"
#include "queue/queue.h"

typedef struct {
  size_t max_body, upload_memory, max_connections;
  size_t max_wait, idle_timeout, heartbeat; /* seconds */
  Access access;
  Tls tls;
} HttpSettings;

typedef struct Server Server;

/* Takes over the listener. The settings must outlive the server. NULL on failure. */
Server *server_open(uv_loop_t *loop, const Listener *listener, const HttpSettings *settings,
                    Store *store, Queue *queue, Feeds *feeds);
/* Ends waits and event streams, and refuses new requests. */
void server_stop(Server *server);
/* Whether any request is still being answered, and whether any is waiting for the daemon itself. */
bool server_is_busy(const Server *server);
bool server_is_waiting(const Server *server);
/* Drops every connection. Nothing may be waiting. */
void server_close(Server *server);
/* Once the loop's handles are closed. */
void server_free(Server *server);

#endif
