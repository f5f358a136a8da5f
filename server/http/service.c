/* The routes about the daemon itself. */
#include <string.h>

#include "http/assets.h"
#include "http/routes.h"

static bool add_limits(cJSON *capabilities, const Server *server) {
  const HttpSettings *http = server->settings;
  const QueueSettings *queue = queue_settings(server->queue);
  const struct {
    const char *name;
    size_t value;
  } limits[] = {{"workers", queue->workers},
                {"memory_bytes", queue->job.memory_bytes},
                {"max_queue", queue->max_queue},
                {"max_body_bytes", http->max_body},
                {"max_result_bytes", store_settings(server->store)->max_result},
                {"max_numbers", queue->job.max_numbers},
                {"max_depth", queue->job.max_depth},
                {"max_connections", http->max_connections},
                {"max_wait_seconds", http->max_wait},
                {"job_timeout_seconds", queue->job_timeout},
                {"max_attempts", MOST_ATTEMPTS}};
  cJSON *object = cJSON_AddObjectToObject(capabilities, "limits");
  for (size_t i = 0; i < COUNT_OF(limits); i++)
    if (!cJSON_AddNumberToObject(object, limits[i].name, (double)limits[i].value))
      return false;
  return true;
}

void route_capabilities(Exchange *exchange) {
  cJSON *capabilities = job_capabilities();
  Buffer body = {0};
  body.failed = !cJSON_AddStringToObject(capabilities, "version", ASSIM_VERSION) ||
                !add_limits(capabilities, exchange->server);
  buffer_json(&body, capabilities);
  buffer_text(&body, "\n");
  cJSON_Delete(capabilities);
  respond(exchange, 200, JSON_TYPE, &body);
}

void route_health(Exchange *exchange) {
  static const char body[] = "{\"status\":\"ok\"}\n";
  respond_constant(exchange, 200, JSON_TYPE, (Bytes){body, sizeof body - 1});
}

void route_readiness(Exchange *exchange) {
  int error = store_error(exchange->server->store);
  if (error)
    respond_problem(exchange, 503, "The store cannot write: %s.", sqlite3_errstr(error));
  else
    route_health(exchange);
}

static void describe(Buffer *out, const char *name, const char *help) {
  buffer_format(out, "# HELP assimd_%s %s\n# TYPE assimd_%s %s\n", name, help, name,
                strstr(name, "_total") ? "counter" : "gauge");
}

static void metric(Buffer *out, const char *name, const char *help, double value) {
  describe(out, name, help);
  buffer_format(out, "assimd_%s ", name);
  buffer_number(out, value);
  buffer_text(out, "\n");
}

typedef struct {
  double workers, slots, running, memory_bytes, claimed_bytes;
} RemoteTotals;

static void add_up(void *self, const WorkerState *worker) {
  RemoteTotals *totals = self;
  totals->workers++;
  totals->slots += (double)worker->slots;
  totals->running += (double)worker->running;
  totals->memory_bytes += (double)worker->memory_bytes;
  totals->claimed_bytes += (double)worker->claimed_bytes;
}

static void remote_metrics(Buffer *out, const Runner *remote, const QueueStats *jobs) {
  RemoteTotals totals = {0};
  remote->list(remote, add_up, &totals);
  metric(out, "nats_connected", "0 while the broker is out of reach.",
         remote->is_connected(remote));
  metric(out, "remote_workers", "Worker processes.", totals.workers);
  metric(out, "remote_slots", "Jobs that they may run at once.", totals.slots);
  metric(out, "remote_jobs_running", "Jobs that they hold.", totals.running);
  metric(out, "remote_memory_budget_bytes", "Their memory for jobs.", totals.memory_bytes);
  metric(out, "remote_memory_claimed_bytes", "Estimates of their jobs.", totals.claimed_bytes);
  metric(out, "attempts_lost_total", "Attempts lost with their worker.", (double)jobs->lost);
}

void route_metrics(Exchange *exchange) {
  const Server *server = exchange->server;
  const QueueSettings *settings = queue_settings(server->queue);
  QueueStats jobs = queue_stats(server->queue);
  Buffer out = {0};
  metric(&out, "jobs_queued", "Jobs waiting for a worker or a parent.", (double)jobs.queued);
  metric(&out, "jobs_running", "Jobs running.", (double)jobs.running);
  metric(&out, "jobs_accepted_total", "Jobs accepted.", (double)jobs.accepted);
  describe(&out, "jobs_finished_total", "Jobs that ended, by status.");
  for (int status = RUN_SUCCEEDED; status < RUN_STATUS_COUNT; status++)
    buffer_format(&out, "assimd_jobs_finished_total{status=\"%s\"} %llu\n",
                  run_status_name((RunStatus)status), (unsigned long long)jobs.ended[status]);
  metric(&out, "job_seconds_total", "Time taken by attempts that have ended.", jobs.run_seconds);
  metric(&out, "workers", "Jobs that may run at once.", (double)settings->workers);
  metric(&out, "memory_budget_bytes", "Memory for running jobs.",
         (double)settings->job.memory_bytes);
  metric(&out, "memory_claimed_bytes", "Estimates of the running jobs.",
         (double)jobs.claimed_bytes);
  if (settings->remote)
    remote_metrics(&out, settings->remote, &jobs);
  metric(&out, "upload_bytes", "Request bodies held in memory.", (double)server->upload_bytes);
  metric(&out, "store_writable", "0 while writes fail.", !store_error(server->store));
  metric(&out, "http_connections", "Open connections.", (double)server->clients.open);
  metric(&out, "event_streams", "Open event streams.", (double)server->event_streams);
  describe(&out, "http_responses_total", "Responses, by status code.");
  for (size_t code = 1; code < COUNT_OF(server->responses); code++)
    if (server->responses[code])
      buffer_format(&out, "assimd_http_responses_total{code=\"%zu\"} %llu\n", code,
                    (unsigned long long)server->responses[code]);
  feeds_metrics(server->store, &out);
  respond(exchange, 200, "text/plain; version=0.0.4; charset=utf-8", &out);
}

void route_asset(Exchange *exchange) {
  const Asset *asset = asset_find(exchange->path);
  response_header(
      exchange, "Content-Security-Policy",
      "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
      "connect-src 'self'; base-uri 'none'; form-action 'none'; "
      "frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'");
  response_header(exchange, "Referrer-Policy", "no-referrer");
  response_header(exchange, "Cross-Origin-Resource-Policy", "same-origin");
  if (request_conditions(exchange, asset->checksum, asset->content.size))
    respond_constant(exchange, 200, asset_type(asset), asset->content);
}
