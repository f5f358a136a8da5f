#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "http/gzip.h"
#include "http/routes.h"
#include "util/log.h"

enum {
  TICK_MILLISECONDS = 50,
  BURST_RUNS = 16, /* see is_spinning() */
  REST_MILLISECONDS = 10,
  CONNECTION_BYTES = 32 << 10, /* for headers and for each read and write */
  /* This many connections past the limit get a 503. Further ones are closed. */
  EXCESS_CONNECTIONS = 64,
  EXCESS_SECONDS = 2,
  ONE_KEPT_FREE_IN = 8, /* connections, for requests that are not streams or waits */
  /* Bodies so small are never refused for memory: the limit on connections bounds them. */
  SMALL_BODY_BYTES = 64 << 10,
  /* realloc() may copy a block of under 32 MB, which would stall the loop, but remaps a larger one.
   * So a body past 1 MB is given 32 MB at once. Untouched pages cost nothing. */
  PRESIZE_FROM_BYTES = 1 << 20,
  PRESIZE_BYTES = 32 << 20,
  /* An upload must bring this much within each idle timeout. */
  LEAST_PROGRESS_BYTES = 64 << 10,
  /* No answer can be sent in mid-upload. Up to this much is discarded to reach its end. */
  MOST_DISCARDED_BYTES = 256 << 20,
};

/* Its address marks a request whose URL cannot be trusted. */
static char ambiguous_mark;

static void refuse_excess(Exchange *exchange) {
  response_header(exchange, "Connection", "close");
  respond_problem(exchange, 503, "The daemon has its limit of %zu connections (--max-connections).",
                  exchange->server->settings->max_connections);
}

static void refuse_while_stopping(Exchange *exchange) {
  response_header(exchange, "Connection", "close");
  respond_problem(exchange, 503, "The daemon is stopping.");
}

static void refuse_ambiguous(Exchange *exchange) {
  respond_problem(exchange, 400, "A URL may not hold %%00, nor its path %%2F.");
}

static void refuse_large_body(Exchange *exchange) {
  respond_problem(exchange, 413, "The body is past the limit of %zu bytes (--max-body).",
                  exchange->server->settings->max_body);
}

static void refuse_upload_memory(Exchange *exchange) {
  respond_problem(exchange, 429,
                  "Other uploads fill the %zu bytes kept for them (--upload-memory).",
                  exchange->server->settings->upload_memory);
}

/* Why a body cannot grow by so much, or NULL. */
static Step body_refusal(const Exchange *exchange, size_t more) {
  const Server *server = exchange->server;
  size_t size = size_add(exchange->body.size, more);
  if (size > server->settings->max_body)
    return refuse_large_body;
  bool full = size_add(server->upload_bytes, more) > server->settings->upload_memory;
  return full && size > SMALL_BODY_BYTES ? refuse_upload_memory : NULL;
}

static bool is_fast_enough(Exchange *exchange, size_t size) {
  Server *server = exchange->server;
  if ((exchange->body.size + exchange->discarded) % LEAST_PROGRESS_BYTES + size >=
      LEAST_PROGRESS_BYTES)
    client_restart_clock(&server->clients, exchange->client);
  return clock_seconds() - exchange->client->since <= (double)server->settings->idle_timeout;
}

Step exchange_extend_body(Exchange *exchange, const char *data, size_t size) {
  Step refusal = body_refusal(exchange, size);
  if (!refusal) {
    if (exchange->body.size >= PRESIZE_FROM_BYTES && exchange->body.capacity < PRESIZE_BYTES)
      buffer_reserve(&exchange->body, PRESIZE_BYTES);
    buffer_append(&exchange->body, data, size);
    exchange->server->upload_bytes += exchange->body.failed ? 0 : size;
    refusal = exchange->body.failed ? refuse_upload_memory : NULL;
  }
  if (refusal)
    exchange_drop_body(exchange);
  return refusal;
}

static bool take_upload(Exchange *exchange, const char *data, size_t size) {
  if (!is_fast_enough(exchange, size))
    return false;
  Step refusal = exchange->takes_body ? exchange_extend_body(exchange, data, size) : NULL;
  if (refusal) {
    exchange->takes_body = false;
    exchange->next = refusal;
  }
  exchange->discarded += exchange->takes_body ? 0 : size;
  return exchange->discarded <= MOST_DISCARDED_BYTES;
}

static Step first_step(Exchange *exchange, const char *path, bool ambiguous) {
  if (exchange->client->excess)
    return refuse_excess;
  if (exchange->server->stopping)
    return refuse_while_stopping;
  return ambiguous ? refuse_ambiguous : route_find(exchange, path);
}

/* An answer before the body closes the connection, so it is given only to spare an upload. */
static void begin(Exchange *exchange, const char *path, bool ambiguous) {
  const char *declared = request_header(exchange, "Content-Length");
  size_t length = declared ? strtoull(declared, NULL, 10) : 0;
  exchange->next = first_step(exchange, path, ambiguous);
  Step refusal = exchange->takes_body ? body_refusal(exchange, length) : NULL;
  if (refusal) {
    exchange->unread = true;
    refusal(exchange);
  } else if (!exchange->takes_body && length > SMALL_BODY_BYTES) {
    exchange->unread = true;
    exchange->next(exchange);
  }
}

static enum MHD_Result handle(void *self, struct MHD_Connection *connection, const char *path,
                              const char *method, const char *version, const char *upload,
                              size_t *upload_size, void **request) {
  Exchange *exchange = *request;
  bool ambiguous = *request == &ambiguous_mark;
  ((Server *)self)->idle_runs = 0;
  if (!exchange || ambiguous) {
    Client *client =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
    if (!client || !(*request = exchange = calloc(1, sizeof *exchange)))
      return MHD_NO;
    exchange->server = self;
    exchange->server->exchanges++;
    exchange->connection = connection;
    exchange->client = client;
    client_restart_clock(&exchange->server->clients, client);
    exchange->began = clock_seconds();
    exchange->is_http_1_0 = strcmp(version, MHD_HTTP_VERSION_1_0) == 0;
    exchange->stream.length = UNKNOWN_LENGTH;
    snprintf(exchange->method, sizeof exchange->method, "%s", method);
    snprintf(exchange->path, sizeof exchange->path, "%s", path);
    begin(exchange, path, ambiguous);
  } else if (*upload_size) {
    exchange->broken = !take_upload(exchange, upload, *upload_size);
    *upload_size = 0;
  } else if (!exchange->paused && !exchange->status) {
    exchange->next(exchange);
  }
  return exchange->broken ? MHD_NO : MHD_YES;
}

/* URLs reach handle() decoded, where %00 would cut one short and %2F would change its route. */
static void *inspect_url(void *self, const char *url, struct MHD_Connection *connection) {
  (void)self, (void)connection;
  const char *slash = strcasestr(url, "%2f");
  return strstr(url, "%00") || (slash && slash < url + strcspn(url, "?")) ? &ambiguous_mark : NULL;
}

static void log_request(Exchange *exchange) {
  for (char *letter = exchange->method; *letter; letter++)
    *letter = *letter > ' ' && *letter <= '~' && *letter != '"' ? *letter : '?';
  log_line(LOG_REQUESTS, "path", exchange->path, "request method=%s status=%u ms=%.1f",
           exchange->method, exchange->status, 1e3 * (clock_seconds() - exchange->began));
}

static void complete(void *self, struct MHD_Connection *connection, void **request,
                     enum MHD_RequestTerminationCode reason) {
  (void)connection;
  Server *server = self;
  Exchange *exchange = *request;
  if (!exchange || *request == &ambiguous_mark)
    return;
  *request = NULL;
  if (exchange->unread && reason == MHD_REQUEST_TERMINATED_COMPLETED_OK && !server->stopping) {
    linger_add(&server->linger, request_socket(exchange));
    server_start_tick(server);
  }
  log_request(exchange);
  server->responses[exchange->status]++;
  server->exchanges--;
  server->waits -= exchange->is_wait;
  client_restart_clock(&server->clients, exchange->client);
  exchange_drop_state(exchange);
  if (exchange->feed)
    feed_let_go(exchange->feed);
  exchange_drop_body(exchange);
  buffer_free(&exchange->stream.piece);
  gzip_free(exchange->stream.gzip);
  buffer_free(&exchange->headers);
  free(exchange);
}

/* At libmicrohttpd's own limit a client would hang, so that is set higher than this one. */
static enum MHD_Result admit(void *self, const struct sockaddr *address, socklen_t size) {
  (void)address, (void)size;
  const Server *server = self;
  const Clients *clients = &server->clients;
  return clients->open < clients->most + EXCESS_CONNECTIONS || clients_have_room(clients) ? MHD_YES
                                                                                          : MHD_NO;
}

static void count_connection(void *self, struct MHD_Connection *connection, void **mark,
                             enum MHD_ConnectionNotificationCode change) {
  Server *server = self;
  if (change == MHD_CONNECTION_NOTIFY_CLOSED) {
    clients_remove(&server->clients, *mark);
    return;
  }
  Client *client = *mark = clients_add(
      &server->clients,
      MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd);
  if (client && client->excess)
    MHD_set_connection_option(connection, MHD_CONNECTION_OPTION_TIMEOUT, (unsigned)EXCESS_SECONDS);
}

bool server_can_long_poll(const Server *server) {
  size_t most = server->settings->max_connections;
  return server->event_streams + server->waits < most - most / ONE_KEPT_FREE_IN;
}

static void run(Server *server);

static void run_when_readable(uv_poll_t *poll, int status, int events) {
  (void)status, (void)events;
  run(poll->data);
}

static void run_at_once(uv_idle_t *idle) {
  run(idle->data);
}

static void run_later(uv_timer_t *timer) {
  run(timer->data);
}

void server_run_soon(Server *server) {
  uv_idle_start(&server->at_once, run_at_once);
}

/* While a TLS handshake waits for its client, libmicrohttpd asks to run again at once, for ever.
 * Resting between bursts delays nothing that arrives, since that wakes the loop. */
static bool is_spinning(Server *server) {
  return server->settings->tls.key && ++server->idle_runs % BURST_RUNS == 0;
}

static void run(Server *server) {
  uv_idle_stop(&server->at_once);
  MHD_run(server->daemon);
  MHD_UNSIGNED_LONG_LONG milliseconds = 0;
  if (MHD_get_timeout(server->daemon, &milliseconds) != MHD_YES)
    uv_timer_stop(&server->later);
  else if (milliseconds == 0 && !is_spinning(server))
    server_run_soon(server); /* a timer of 0 ms that re-arms itself would starve the loop */
  else
    uv_timer_start(&server->later, run_later, milliseconds ? milliseconds : REST_MILLISECONDS, 0);
}

static void wake_sleepers(Server *server, double now) {
  for (Exchange *exchange = LIST_FIRST(&server->sleepers), *next; exchange; exchange = next) {
    next = LIST_NEXT(exchange, in_sleepers);
    if (now >= exchange->wake_at)
      exchange_wake(exchange);
  }
  linger_expire(&server->linger, now);
}

static void tick(uv_timer_t *timer) {
  Server *server = timer->data;
  wake_sleepers(server, clock_seconds());
  if (LIST_EMPTY(&server->sleepers) && !server->linger.count)
    uv_timer_stop(timer);
}

void server_start_tick(Server *server) {
  if (!uv_is_active((uv_handle_t *)&server->tick))
    uv_timer_start(&server->tick, tick, TICK_MILLISECONDS, TICK_MILLISECONDS);
}

static struct MHD_Daemon *start_daemon(Server *server, int descriptor) {
  const HttpSettings *settings = server->settings;
  TlsOptions tls = tls_options(&settings->tls);
  // clang-format off
  return MHD_start_daemon(
      MHD_USE_EPOLL | MHD_ALLOW_SUSPEND_RESUME | tls.flag, 0, admit, server, handle, server,
      MHD_OPTION_LISTEN_SOCKET, descriptor,
      MHD_OPTION_CONNECTION_LIMIT, (unsigned)settings->max_connections + 2 * EXCESS_CONNECTIONS,
      MHD_OPTION_CONNECTION_TIMEOUT, (unsigned)settings->idle_timeout,
      MHD_OPTION_CONNECTION_MEMORY_LIMIT, (size_t)CONNECTION_BYTES,
      MHD_OPTION_URI_LOG_CALLBACK, inspect_url, server,
      MHD_OPTION_NOTIFY_COMPLETED, complete, server,
      MHD_OPTION_NOTIFY_CONNECTION, count_connection, server,
      MHD_OPTION_ARRAY, tls.items,
      MHD_OPTION_END);
  // clang-format on
}

Server *server_open(uv_loop_t *loop, const Listener *listener, const HttpSettings *settings,
                    Store *store, Queue *queue, Feeds *feeds) {
  Server *server = calloc(1, sizeof *server);
  if (!server)
    return NULL;
  *server = (Server){
      .settings = settings, .store = store, .queue = queue, .feeds = feeds, .linger.loop = loop};
  clients_init(&server->clients, settings->max_connections);
  server->daemon = start_daemon(server, listener->descriptor);
  const union MHD_DaemonInfo *info =
      server->daemon ? MHD_get_daemon_info(server->daemon, MHD_DAEMON_INFO_EPOLL_FD) : NULL;
  if (!info || uv_poll_init(loop, &server->poll, info->epoll_fd)) {
    MHD_stop_daemon(server->daemon);
    free(server);
    return NULL;
  }
  uv_idle_init(loop, &server->at_once);
  uv_timer_init(loop, &server->later);
  uv_timer_init(loop, &server->tick);
  server->poll.data = server->at_once.data = server->later.data = server->tick.data = server;
  uv_poll_start(&server->poll, UV_READABLE, run_when_readable);
  server_run_soon(server);
  return server;
}

void server_stop(Server *server) {
  server->stopping = true;
  wake_sleepers(server, INFINITY);
}

bool server_is_busy(const Server *server) {
  return server->exchanges > 0;
}

bool server_is_waiting(const Server *server) {
  /* libmicrohttpd counts a resumed connection as suspended until it has run again. */
  return server->paused > 0 || uv_is_active((const uv_handle_t *)&server->at_once);
}

void server_close(Server *server) {
  uv_close((uv_handle_t *)&server->poll, NULL);
  MHD_stop_daemon(server->daemon);
}

void server_free(Server *server) {
  free(server);
}
