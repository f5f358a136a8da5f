/* assimd serve: puts the store, the queue and the HTTP server on one loop, and takes them down. */
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#include "cli/broker_options.h"
#include "cli/command.h"
#include "cli/host.h"
#include "cli/settings.h"
#include "http/server.h"
#include "nats/remote.h"
#include "util/log.h"

#define KIB ((size_t)1 << 10)
#define GIB (MIB << 10)
#define TIB (GIB << 10)

/* Descriptors for the store's readers, NetCDF exports and child processes. */
enum { SPARE_DESCRIPTORS = 384, DESCRIPTORS_A_WORKER = 4, STOP_POLL_MILLISECONDS = 5 };
/* The queue's, and the writers of the store and the log. */
enum { SERVICE_THREADS = QUEUE_THREADS + 2 };
/* After a signal: how long responses may take to finish, and how long anything may. */
static const double DRAIN_SECONDS = 2, STOP_SECONDS = 5;

typedef struct {
  const char *listen, *token_file, *tls_certificate, *tls_key;
  size_t log_level;
  Endpoint endpoint;
  StoreSettings store;
  BrokerSettings broker;
  size_t worker_timeout;
  QueueSettings queue;
  HttpSettings http;
} Options;

typedef struct {
  uv_loop_t loop;
  uv_signal_t terminate, interrupt;
  uv_timer_t stop_poll;
  double stop_began;
  Store *store;
  Remote *remote; /* NULL without --nats */
  Queue *queue;
  Feeds *feeds;
  Server *server;
} Daemon;

static Options default_options(const Host *host) {
  return (Options){.listen = "127.0.0.1:8080",
                   .store = {.folder = "assimd-data", .max_result = 16 * GIB},
                   .log_level = LOG_REQUESTS,
                   .broker.name = DEFAULT_BROKER_NAME,
                   .worker_timeout = 15,
                   .queue = {.workers = host->processors,
                             .max_queue = 10000,
                             .job_timeout = 86400,
                             .check_timeout = 30,
                             .job = {.max_numbers = 50000000,
                                     .max_depth = 64,
                                     .memory_bytes = host->memory / 2 / MIB * MIB,
                                     .threads = host->processors}},
                   .http = {.max_body = 512 * MIB,
                            .upload_memory = GIB,
                            .max_connections = 4096,
                            .max_wait = 3600,
                            .idle_timeout = 60,
                            .heartbeat = 10}};
}

static bool read_options(Options *options, int argc, char **argv, ExitStatus *status) {
  QueueSettings *queue = &options->queue;
  HttpSettings *http = &options->http;
  // clang-format off
  const Setting settings[] = {
      {"listen", "HOST:PORT", "Where to listen. Port 0 picks a free one.",
       SETTING_TEXT, &options->listen, 0, 0},
      {"data", "DIR", "The folder for jobs and results. It is made if need be.",
       SETTING_TEXT, &options->store.folder, 0, 0},
      {"token-file", "FILE", "Holds the bearer token. Off loopback the default is DIR/token, made at first start.",
       SETTING_TEXT, &options->token_file, 0, 0},
      {"tls-certificate", "FILE", "A certificate chain in PEM. With --tls-key, the daemon speaks only HTTPS.",
       SETTING_TEXT, &options->tls_certificate, 0, 0},
      {"tls-key", "FILE", "The certificate's unencrypted key, in PEM.",
       SETTING_TEXT, &options->tls_key, 0, 0},
      {"allow-hosts", "NAME,...", "On loopback, further names that Host and Origin may have, as behind a proxy.",
       SETTING_TEXT, &http->access.allowed_hosts, 0, 0},
      {"plugins", "DIR", "The only folder from which model plugins are loaded.",
       SETTING_FOLDER, &queue->job.plugin_folder, 0, 0},
      {"workers", "N", "Jobs that run at once. With 0, all are left to remote workers.",
       SETTING_COUNT, &queue->workers, 0, MOST_PROCESSORS},
      {"threads", "N", "The most threads for one job, when processors are idle.",
       SETTING_COUNT, &queue->job.threads, 1, MOST_PROCESSORS},
      {"memory", "BYTES", "The budget of all running jobs together.",
       SETTING_BYTES, &queue->job.memory_bytes, MIB, 1024 * TIB},
      {"job-timeout", "SECONDS", "The longest that any job may run; 0 for no limit.",
       SETTING_COUNT, &queue->job_timeout, 0, 1000000000},
      {"check-timeout", "SECONDS", "The longest that checking a job may take.",
       SETTING_COUNT, &queue->check_timeout, 1, 86400},
      {"retain-age", "SECONDS", "A job is deleted so long after it ended; 0 keeps it.",
       SETTING_COUNT, &options->store.retain_age, 0, 10000000000},
      {"retain-size", "BYTES", "Past this size of the store, the jobs that ended first are deleted; 0 for no limit.",
       SETTING_BYTES, &options->store.retain_size, 0, 1024 * TIB},
      {"max-result", "BYTES", "The largest result, as stored: eight bytes a number.",
       SETTING_BYTES, &options->store.max_result, KIB, TIB},
      {"max-queue", "N", "Jobs that may be waiting.",
       SETTING_COUNT, &queue->max_queue, 1, 10000000},
      {"max-body", "BYTES", "The largest request, files included.",
       SETTING_BYTES, &http->max_body, KIB, TIB},
      {"upload-memory", "BYTES", "For all requests in arrival together; raised to --max-body if less.",
       SETTING_BYTES, &http->upload_memory, KIB, TIB},
      {"max-numbers", "N", "Numbers in a job's JSON.",
       SETTING_COUNT, &queue->job.max_numbers, 1, 100000000000},
      {"max-depth", "N", "Nesting in a job's JSON.",
       SETTING_COUNT, &queue->job.max_depth, 4, 256},
      {"max-connections", "N", "Open connections, event streams included.",
       SETTING_COUNT, &http->max_connections, 1, 1000000},
      {"max-wait", "SECONDS", "A longer ?wait= is cut to this.",
       SETTING_COUNT, &http->max_wait, 0, 86400},
      {"idle-timeout", "SECONDS", "A client that neither sends nor reads for so long is dropped.",
       SETTING_COUNT, &http->idle_timeout, 1, 86400},
      {"heartbeat", "SECONDS", "Between comment lines on a quiet event stream.",
       SETTING_COUNT, &http->heartbeat, 1, 3600},
      BROKER_SETTINGS(&options->broker),
      {"worker-timeout", "SECONDS", "A remote worker that is silent for so long loses its jobs.",
       SETTING_COUNT, &options->worker_timeout, 1, 86400},
      {"log", "errors|jobs|requests", "What is written to standard error. Each includes those before it.",
       SETTING_CHOICE, &options->log_level, 0, 0},
  };
  // clang-format on
  return settings_read(
      settings, COUNT_OF(settings),
      "Runs the daemon. A flag overrides its variable. BYTES may end in K, M, G or T.", argc, argv,
      status);
}

static bool check_options(Options *options) {
  if (!endpoint_parse(options->listen, &options->endpoint)) {
    fprintf(stderr, "assimd: --listen takes HOST:PORT, not \"%s\"\n", options->listen);
    return false;
  }
  if (!options->tls_certificate != !options->tls_key) {
    fputs("assimd: --tls-certificate and --tls-key go together\n", stderr);
    return false;
  }
  options->http.upload_memory = size_max(options->http.upload_memory, options->http.max_body);
  return true;
}

/* Connections must never take the descriptors that the store needs. */
static void fit_descriptors(Options *options) {
  struct rlimit limit;
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0)
    return;
  if (setrlimit(RLIMIT_NOFILE, &(struct rlimit){limit.rlim_max, limit.rlim_max}) == 0)
    limit.rlim_cur = limit.rlim_max;
  size_t spare = SPARE_DESCRIPTORS + DESCRIPTORS_A_WORKER * options->queue.workers;
  size_t room = limit.rlim_cur > 2 * spare ? limit.rlim_cur - spare : limit.rlim_cur / 2;
  if (room < options->http.max_connections) {
    options->http.max_connections = room;
    log_line(LOG_ERRORS, "reason", "the limit on open files", "daemon max_connections=%zu", room);
  }
}

static bool set_up_access(Options *options, const Listener *listener, Buffer *error) {
  Access *access = &options->http.access;
  access->local_only = listener->is_loopback;
  access->own_host = options->endpoint.host;
  if (options->token_file)
    return access_load_token(access, options->token_file, false, error);
  if (listener->is_loopback)
    return true;
  Buffer path = {0};
  buffer_format(&path, "%s/token", options->store.folder);
  bool loaded = !path.failed && access_load_token(access, path.data, true, error);
  if (loaded)
    fprintf(stderr, "assimd: requests need the bearer token in %s\n", path.data);
  buffer_free(&path);
  return loaded;
}

/* The queue comes after all that may fail, since it starts jobs and counts their attempts. */
static bool start(Daemon *daemon, Options *options, Buffer *error) {
  Listener listener;
  if (options->tls_key &&
      !tls_load(&options->http.tls, options->tls_certificate, options->tls_key, error))
    return false;
  if (!(daemon->store = store_open(&options->store, &daemon->loop, error)) ||
      !listener_open(&options->endpoint, &listener, error) ||
      !set_up_access(options, &listener, error))
    return false;
  if (options->broker.url &&
      !(daemon->remote = remote_open(&daemon->loop, &options->broker, options->worker_timeout,
                                     &options->queue, error)))
    return false;
  if (!(daemon->queue = queue_open(&daemon->loop, daemon->store, &options->queue)) ||
      !(daemon->feeds = feeds_open(&daemon->loop, daemon->store, daemon->queue))) {
    buffer_format(error, "cannot read the unfinished jobs in %s", options->store.folder);
    return false;
  }
  daemon->server = server_open(&daemon->loop, &listener, &options->http, daemon->store,
                               daemon->queue, daemon->feeds);
  if (!daemon->server)
    return false;
  log_line(LOG_JOBS, "data", options->store.folder,
           "daemon started=true version=%s workers=%zu memory=%zu", ASSIM_VERSION,
           options->queue.workers, options->queue.job.memory_bytes);
  printf("listening on %s://%s\n", options->tls_key ? "https" : "http", listener.authority);
  fflush(stdout);
  return true;
}

static void close_handle(uv_handle_t *handle, void *unused) {
  (void)unused;
  if (!uv_is_closing(handle))
    uv_close(handle, NULL);
}

/* exit() would wait for libuv's threads. The store survives this as it does a kill. */
static _Noreturn void exit_now(ExitStatus status) {
  log_flush();
  _exit((int)status);
}

static void poll_stop(uv_timer_t *timer) {
  Daemon *daemon = timer->data;
  double seconds = clock_seconds() - daemon->stop_began;
  if (queue_is_idle(daemon->queue) && feeds_are_idle(daemon->feeds) &&
      remote_is_idle(daemon->remote) && !server_is_waiting(daemon->server) &&
      (!server_is_busy(daemon->server) || seconds > DRAIN_SECONDS)) {
    server_close(daemon->server);
    remote_disconnect(daemon->remote);
    store_close(daemon->store);
    uv_walk(&daemon->loop, close_handle, NULL);
  } else if (seconds > STOP_SECONDS) {
    bool saved = queue_is_saved(daemon->queue);
    log_line(LOG_ERRORS, "reason", saved ? "work was still running" : "the store cannot write",
             "daemon stopped=forced");
    exit_now(saved ? EXIT_DONE : EXIT_RUN_FAILED);
  }
}

static void stop(uv_signal_t *handle, int number) {
  Daemon *daemon = handle->data;
  if (daemon->stop_began > 0)
    return;
  log_line(LOG_JOBS, NULL, NULL, "daemon stopping=true signal=%d", number);
  daemon->stop_began = clock_seconds();
  queue_stop(daemon->queue);
  remote_stop(daemon->remote);
  server_stop(daemon->server);
  uv_timer_start(&daemon->stop_poll, poll_stop, STOP_POLL_MILLISECONDS, STOP_POLL_MILLISECONDS);
}

static bool prepare_loop(Daemon *daemon) {
  /* Both become errors from write(), which are handled. */
  signal(SIGPIPE, SIG_IGN);
  signal(SIGXFSZ, SIG_IGN);
  daemon->terminate.data = daemon->interrupt.data = daemon->stop_poll.data = daemon;
  return !uv_loop_init(&daemon->loop) && !uv_timer_init(&daemon->loop, &daemon->stop_poll) &&
         !uv_signal_init(&daemon->loop, &daemon->terminate) &&
         !uv_signal_init(&daemon->loop, &daemon->interrupt) &&
         !uv_signal_start(&daemon->terminate, stop, SIGTERM) &&
         !uv_signal_start(&daemon->interrupt, stop, SIGINT);
}

static ExitStatus serve(int argc, char **argv) {
  Host host = host_survey(SERVICE_THREADS);
  Options options = default_options(&host);
  ExitStatus status;
  if (!read_options(&options, argc, argv, &status))
    return status;
  if (!broker_options_check(&options.broker) || !check_options(&options))
    return EXIT_BAD_INPUT;

  host_leave_init();
  size_t threads = SERVICE_THREADS + options.queue.workers;
  if (!host_reserve(&host, threads + (options.broker.url ? REMOTE_THREADS + BROKER_THREADS : 0)))
    return EXIT_RUN_FAILED;
  execute_set_limits(host.processors, host.blas_callers);
  Daemon daemon = {0};
  Buffer error = {0};
  fit_descriptors(&options);
  if (!log_open((LogLevel)options.log_level) || !prepare_loop(&daemon) ||
      !start(&daemon, &options, &error)) {
    fprintf(stderr, "assimd: %s\n",
            error.size ? error.data : "the system refused what it needs to start");
    exit_now(EXIT_RUN_FAILED);
  }
  uv_run(&daemon.loop, UV_RUN_DEFAULT);
  server_free(daemon.server);
  feeds_free(daemon.feeds);
  queue_free(daemon.queue);
  tls_free(&options.http.tls);
  remote_free(daemon.remote);
  uv_loop_close(&daemon.loop);
  log_line(LOG_JOBS, NULL, NULL, "daemon stopped=true");
  log_flush();
  return EXIT_DONE;
}

const Command serve_command = {
    .name = "serve", .summary = "run the daemon: jobs over HTTP", .run = serve};
