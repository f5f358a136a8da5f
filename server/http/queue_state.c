/* GET /v1/queue: the numbers of jobs, and the processes that run them. */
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

void route_queue(Exchange *exchange) {
  Queue *queue = exchange->server->queue;
  QueueStats jobs = queue_stats(queue);
  const Runner *remote = queue_settings(queue)->remote;
  const char *broker = !remote                        ? "none"
                       : remote->is_connected(remote) ? "connected"
                                                      : "disconnected";
  Buffer out = {0};
  buffer_format(&out, "{\"queued\":%zu,\"running\":%zu,\"broker\":\"%s\",\"workers\":[",
                jobs.queued, jobs.running, broker);
  queue_list_workers(queue, add_worker, &out);
  buffer_text(&out, "]}\n");
  respond(exchange, 200, JSON_TYPE, &out);
}
