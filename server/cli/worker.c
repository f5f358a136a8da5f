/* assimd worker: runs the jobs of a daemon on another machine. */
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

#include "cli/broker_options.h"
#include "cli/command.h"
#include "cli/host.h"
#include "nats/worker.h"
#include "util/log.h"

#define MIB ((size_t)1 << 20)

static bool read_options(WorkerSettings *worker, size_t *log_level, int argc, char **argv,
                         ExitStatus *status) {
  // clang-format off
  const Setting settings[] = {
      BROKER_SETTINGS(&worker->broker),
      {"name", "TEXT", "What the daemon calls this worker.",
       SETTING_TEXT, &worker->name, 0, 0},
      {"plugins", "DIR", "The only folder from which model plugins are loaded.",
       SETTING_FOLDER, &worker->plugin_folder, 0, 0},
      {"slots", "N", "Jobs that run at once.",
       SETTING_COUNT, &worker->slots, 1, 1000},
      {"threads", "N", "The most threads for one job, when processors are idle.",
       SETTING_COUNT, &worker->threads, 1, 1000},
      {"memory", "BYTES", "The budget of all running jobs together.",
       SETTING_BYTES, &worker->memory_bytes, MIB, MIB << 30},
      {"log", "errors|jobs", "What is written to standard error.",
       SETTING_CHOICE, log_level, 0, 0},
  };
  // clang-format on
  return settings_read(settings, COUNT_OF(settings),
                       "Runs jobs for `assimd serve --nats URL`. A flag overrides its variable.",
                       argc, argv, status);
}

static pthread_t main_thread;

/* Only a thread that a library started before main() can get here: the others block the signals. */
static void pass_to_main_thread(int number) {
  pthread_kill(main_thread, number);
}

static ExitStatus work(int argc, char **argv) {
  char host[128] = "worker";
  gethostname(host, sizeof host - 1);
  size_t processors = size_min(host_processors(), 1000), log_level = LOG_JOBS;
  WorkerSettings settings = {.broker.name = DEFAULT_BROKER_NAME,
                             .name = host,
                             .slots = processors,
                             .threads = processors,
                             .processors = processors,
                             .memory_bytes = host_memory() / 2 / MIB * MIB};
  ExitStatus status;
  if (!read_options(&settings, &log_level, argc, argv, &status))
    return status;
  if (!broker_options_check(&settings.broker))
    return EXIT_BAD_INPUT;
  if (!settings.broker.url) {
    fputs("assimd: a worker needs --nats URL\n", stderr);
    return EXIT_BAD_INPUT;
  }

  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, SIGTERM);
  sigaddset(&signals, SIGINT);
  pthread_sigmask(SIG_BLOCK, &signals, NULL);
  main_thread = pthread_self();
  struct sigaction pass = {.sa_handler = pass_to_main_thread, .sa_flags = SA_RESTART};
  sigaction(SIGTERM, &pass, NULL);
  sigaction(SIGINT, &pass, NULL);
  signal(SIGPIPE, SIG_IGN);
  Buffer error = {0};
  bool threads_remain = false;
  bool worked =
      log_open((LogLevel)log_level) && worker_run(&settings, &signals, &threads_remain, &error);
  log_flush();
  if (!worked)
    fprintf(stderr, "assimd: %s\n",
            error.size ? error.data : "the system refused what it needs to start");
  if (threads_remain || !worked)
    _exit(worked ? EXIT_DONE : EXIT_RUN_FAILED);
  return EXIT_DONE;
}

const Command worker_command = {
    .name = "worker", .summary = "take a daemon's jobs through NATS and run them", .run = work};
