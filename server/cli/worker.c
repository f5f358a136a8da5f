/* assimd worker: runs the jobs of a daemon on another machine. */
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

#include "cli/broker_options.h"
#include "cli/command.h"
#include "cli/host.h"
#include "nats/remote_job.h"
#include "nats/worker.h"
#include "queue/execute.h"
#include "util/log.h"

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
       SETTING_COUNT, &worker->slots, 1, MOST_PROCESSORS},
      {"threads", "N", "The most threads for one job, when processors are idle.",
       SETTING_COUNT, &worker->threads, 1, MOST_PROCESSORS},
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
  char name[128] = "worker";
  gethostname(name, sizeof name - 1);
  Host host = host_survey(BROKER_THREADS + 1); /* and the log's */
  size_t log_level = LOG_JOBS;
  WorkerSettings settings = {.broker.name = DEFAULT_BROKER_NAME,
                             .name = name,
                             .slots = host.processors,
                             .threads = host.processors,
                             .memory_bytes = host.memory / 2 / MIB * MIB};
  ExitStatus status;
  if (!read_options(&settings, &log_level, argc, argv, &status))
    return status;
  if (!broker_options_check(&settings.broker))
    return EXIT_BAD_INPUT;
  if (!settings.broker.url) {
    fputs("assimd: a worker needs --nats URL\n", stderr);
    return EXIT_BAD_INPUT;
  }

  host_leave_init();
  if (!host_reserve(&host, BROKER_THREADS + 1 + REMOTE_JOB_THREADS * settings.slots))
    return EXIT_RUN_FAILED;
  execute_set_limits(host.processors, host.blas_callers);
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
