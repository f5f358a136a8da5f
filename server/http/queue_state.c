/* What is waiting, and who runs it. */
#include "http/routes.h"

void route_queue(Exchange *exchange) {
  const QueueSettings *settings = queue_settings(exchange->server->queue);
  QueueFigures jobs = queue_figures(exchange->server->queue);
  Buffer out = {0};
  buffer_format(&out, "{\"queued\":%zu,\"running\":%zu,\"workers\":[", jobs.queued, jobs.running);
  if (settings->workers)
    buffer_format(&out,
                  "{\"name\":\"local\",\"slots\":%zu,\"running\":%zu,\"memory_bytes\":%zu,"
                  "\"claimed_bytes\":%zu}",
                  settings->workers, jobs.running, settings->job.memory_bytes, jobs.claimed_bytes);
  buffer_text(&out, "]}\n");
  respond(exchange, 200, JSON_TYPE, &out);
}
