#include "http/exchange.h"

#include <math.h>
#include <stdlib.h>

#include "util/owner.h"

/* Giving this much back to the system takes too long for the loop. */
enum { SLOW_FREE_BYTES = 8 << 20 };

/* A client that sends its job and closes at once still has that much time for it to be accepted. */
static const double CLIENT_POLL_SECONDS = 0.5;

void *exchange_state(Exchange *exchange, size_t size, Step clear) {
  exchange_drop_state(exchange);
  exchange->state = calloc(1, size);
  if (exchange->state)
    exchange->clear_state = clear;
  else
    respond_problem(exchange, 503, "The daemon is out of memory.");
  return exchange->state;
}

void exchange_drop_state(Exchange *exchange) {
  if (exchange->clear_state)
    exchange->clear_state(exchange);
  free(exchange->state);
  exchange->state = NULL;
  exchange->clear_state = NULL;
}

typedef struct {
  Task task;
  Buffer body;
} DeferredFree;

static void free_body(Task *task) {
  buffer_free(&OWNER_OF(task, DeferredFree, task)->body);
}

static void body_freed(Task *task) {
  free(OWNER_OF(task, DeferredFree, task));
}

void exchange_drop_body(Exchange *exchange) {
  Server *server = exchange->server;
  server->upload_bytes -= exchange->body.size;
  bool slow = exchange->body.size > SLOW_FREE_BYTES && !server->stopping;
  DeferredFree *deferred = slow ? malloc(sizeof *deferred) : NULL;
  if (!deferred) {
    buffer_free(&exchange->body);
    return;
  }
  *deferred =
      (DeferredFree){.task = {.work = free_body, .done = body_freed}, .body = exchange->body};
  exchange->body = (Buffer){0};
  pool_add(queue_pool(server->queue, SHORT_IO), &deferred->task);
}

static void stop_sleeping(Exchange *exchange) {
  if (exchange->wake_at > 0)
    LIST_REMOVE(exchange, in_sleepers);
  exchange->wake_at = 0;
  exchange->cancel = NULL;
  queue_unwatch(&exchange->watch);
}

void exchange_wait_for(Exchange *exchange, double seconds) {
  Server *server = exchange->server;
  if (!exchange->is_wait) {
    exchange->is_wait = server_can_long_poll(server);
    server->waits += exchange->is_wait;
  }
  exchange->wait_until =
      clock_seconds() + fmin(seconds, exchange->is_wait ? (double)server->settings->max_wait : 0);
}

void exchange_pause(Exchange *exchange, Step next) {
  stop_sleeping(exchange);
  exchange->next = next;
  if (exchange->paused)
    return;
  exchange->paused = true;
  exchange->server->paused++;
  client_stop_clock(&exchange->server->clients, exchange->client);
  MHD_suspend_connection(exchange->connection);
}

void exchange_resume(Exchange *exchange) {
  stop_sleeping(exchange);
  exchange->paused = false;
  exchange->server->paused--;
  client_restart_clock(&exchange->server->clients, exchange->client);
  MHD_resume_connection(exchange->connection);
  server_run_soon(exchange->server);
}

static void do_work(Task *task) {
  Exchange *exchange = OWNER_OF(task, Exchange, task);
  exchange->work(exchange);
}

static void work_done(Task *task) {
  exchange_resume(OWNER_OF(task, Exchange, task));
}

void exchange_offload_to(Exchange *exchange, Pool *pool, Step work, Step next) {
  exchange_pause(exchange, next);
  exchange->work = work;
  exchange->task = (Task){.work = do_work, .done = work_done};
  pool_add(pool, &exchange->task);
}

void exchange_offload(Exchange *exchange, Step work, Step next) {
  exchange_offload_to(exchange, queue_pool(exchange->server->queue, SHORT_IO), work, next);
}

static void job_changed(Watch *watch) {
  exchange_resume(OWNER_OF(watch, Exchange, watch));
}

static void pause_until(Exchange *exchange, double until, Step next) {
  exchange_pause(exchange, next);
  exchange->wake_at = until;
  LIST_INSERT_HEAD(&exchange->server->sleepers, exchange, in_sleepers);
  server_start_tick(exchange->server);
}

void exchange_sleep(Exchange *exchange, double until, bool only_end, Step next) {
  pause_until(exchange, until, next);
  exchange->watch.changed = job_changed;
  queue_watch(exchange->server->queue, &exchange->watch, &exchange->id, only_end);
}

void exchange_await(Exchange *exchange, atomic_bool *cancel, Step next) {
  pause_until(exchange, clock_seconds() + CLIENT_POLL_SECONDS, next);
  exchange->cancel = cancel;
}

void exchange_wake(Exchange *exchange) {
  exchange->wake_at = clock_seconds() + CLIENT_POLL_SECONDS;
  if (!exchange->cancel)
    exchange_resume(exchange);
  else if (exchange->server->stopping || request_is_abandoned(exchange))
    atomic_store(exchange->cancel, true);
}
