/* What is waiting, and who runs it. */
#include "http/routes.h"

static void add_worker(void *self, const WorkerState *worker) {
  Buffer *out = self;
  if (!out->failed && out->data[out->size - 1] != '[')
    buffer_text(out, ",");
  buffer_format(out, "{\"id\":\"%s\",\"name\":", worker->id);
  buffer_json_string(out, worker->name);
  buffer_format(out,
                ",\"slots\":%zu,\"running\":%zu,\"memory_bytes\":%zu,\"claimed_bytes\":%zu,"
                "\"finished\":%llu",
                worker->slots, worker->running, worker->memory_bytes, worker->claimed_bytes,
                (unsigned long long)worker->finished);
  if (worker->plugins) {
    buffer_text(out, ",\"plugins\":");
    buffer_json(out, worker->plugins);
  }
  buffer_text(out, "}");
}

static void respond_with_workers(Exchange *exchange, Buffer *out) {
  const Runner *remote = queue_settings(exchange->server->queue)->remote;
  const char *broker = !remote                        ? "none"
                       : remote->is_connected(remote) ? "connected"
                                                      : "disconnected";
  buffer_format(out, "\"broker\":\"%s\",\"workers\":[", broker);
  queue_list_workers(exchange->server->queue, add_worker, out);
  buffer_text(out, "]}\n");
  respond(exchange, 200, JSON_TYPE, out);
}

void route_queue(Exchange *exchange) {
  QueueFigures jobs = queue_figures(exchange->server->queue);
  Buffer out = {0};
  buffer_format(&out, "{\"queued\":%zu,\"running\":%zu,", jobs.queued, jobs.running);
  respond_with_workers(exchange, &out);
}

void route_workers(Exchange *exchange) {
  Buffer out = {0};
  buffer_text(&out, "{");
  respond_with_workers(exchange, &out);
}
