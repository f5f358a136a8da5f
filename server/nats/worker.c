#include "nats/worker.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <uv.h>

#include "nats/remote_job.h"
#include "queue/plugins.h"
#include "util/log.h"

/* Heartbeats come at the daemon's pace once it has answered, and at this one until then. */
enum { SEARCH_MILLISECONDS = 200, ANSWER_MILLISECONDS = 1000, LEAVE_TRIES = 3 };
enum { LONGEST_PAUSE_MILLISECONDS = 60000, POLL_MILLISECONDS = 2 };
static const double STOP_SECONDS = 2;

typedef struct Held {
  RemoteJob *job;
  bool announced; /* in the latest heartbeat, so that the answer to that covers it */
  struct Held *next;
} Held;

typedef struct {
  const WorkerSettings *settings;
  Broker *broker;
  char id[WORKER_ID_SIZE];
  unsigned joined_generation; /* of the broker's connection; 0 for not joined */
  char state[256];            /* as last logged */

  pthread_mutex_t lock; /* guards the rest */
  Held *held;
  bool leaving;
} Worker;

/* With the lock held. */
static void reap(Worker *worker) {
  for (Held **place = &worker->held, *held; (held = *place);) {
    if (remote_job_reap(held->job)) {
      *place = held->next;
      free(held);
    } else {
      place = &held->next;
    }
  }
}

/* An order that cannot be begun is not listed in the heartbeats, so the daemon repeats it. */
static void take_order(Worker *worker, const Message *order) {
  Held *held = calloc(1, sizeof *held);
  if (held && (held->job = remote_job_start(worker->broker, worker->settings, order))) {
    held->next = worker->held;
    worker->held = held;
  } else {
    free(held);
  }
}

static void receive(void *self, Message *message) {
  Worker *worker = self;
  pthread_mutex_lock(&worker->lock);
  reap(worker);
  Held *held = worker->held;
  while (held && remote_job_lease(held->job) != message_count(message, "lease"))
    held = held->next;
  if (held && message_is(message, "stop"))
    remote_job_cancel(held->job);
  else if (!held && !worker->leaving &&
           (message_is(message, "run") || message_is(message, "check")))
    take_order(worker, message);
  pthread_mutex_unlock(&worker->lock);
  message_free(message);
}

static void note_state(Worker *worker, LogLevel level, const char *state) {
  if (strncmp(state, worker->state, sizeof worker->state - 1) != 0)
    log_line(level, "state", state, "worker id=%s", worker->id);
  snprintf(worker->state, sizeof worker->state, "%s", state);
}

static Buffer write_heartbeat(Worker *worker) {
  const WorkerSettings *settings = worker->settings;
  cJSON *plugins = plugins_in(settings->plugin_folder);
  Buffer out = wire_begin("heartbeat");
  wire_text(&out, "version", ASSIM_VERSION);
  wire_text(&out, "worker", worker->id);
  wire_text(&out, "name", settings->name);
  wire_count(&out, "slots", settings->slots);
  wire_count(&out, "memory_bytes", settings->memory_bytes);
  wire_json(&out, "plugins", plugins);
  cJSON_Delete(plugins);
  buffer_text(&out, ",\"leases\":[");
  pthread_mutex_lock(&worker->lock);
  reap(worker);
  for (Held *held = worker->held; held; held = held->next) {
    buffer_format(&out, "%llu%s", (unsigned long long)remote_job_lease(held->job),
                  held->next ? "," : "");
    held->announced = true;
  }
  pthread_mutex_unlock(&worker->lock);
  buffer_text(&out, "]");
  wire_end_head(&out);
  return out;
}

/* Returns whether there were any. */
static bool cancel_all_but(Worker *worker, const cJSON *leases) {
  bool any = false;
  pthread_mutex_lock(&worker->lock);
  for (Held *held = worker->held; held; held = held->next)
    if (held->announced && !list_has_count(leases, remote_job_lease(held->job))) {
      remote_job_cancel(held->job);
      any = true;
    }
  pthread_mutex_unlock(&worker->lock);
  return any;
}

static bool join_queue(Worker *worker) {
  Broker *broker = worker->broker;
  unsigned generation = broker_generation(broker);
  if (!broker_is_connected(broker))
    return false;
  const char *fault =
      worker->joined_generation == generation ? NULL : broker_join_queue(broker, worker->id);
  if (fault)
    note_state(worker, LOG_ERRORS, fault);
  else
    worker->joined_generation = generation;
  return !fault;
}

/* Returns the milliseconds until the next. */
static uint64_t send_heartbeat(Worker *worker) {
  uint64_t pause = SEARCH_MILLISECONDS;
  if (!join_queue(worker))
    return pause;
  Buffer heartbeat = write_heartbeat(worker);
  Message answer;
  if (!broker_ask(worker->broker, &heartbeat, ANSWER_MILLISECONDS, &answer)) {
    note_state(worker, LOG_JOBS, "waiting for the daemon");
  } else if (message_is(&answer, "welcome")) {
    note_state(worker, LOG_JOBS, "ready");
    bool stopping_some = cancel_all_but(worker, json_at(answer.head, "leases"));
    pause = size_min(message_count(&answer, "heartbeat_ms"),
                     stopping_some ? pause : LONGEST_PAUSE_MILLISECONDS);
    if (message_count(&answer, "rejoin"))
      worker->joined_generation = 0;
  } else {
    char state[128];
    snprintf(state, sizeof state, "refused: the daemon is assimd %.32s, and this is " ASSIM_VERSION,
             json_text(answer.head, "version"));
    note_state(worker, LOG_ERRORS, state);
  }
  message_free(&answer);
  buffer_free(&heartbeat);
  return pause;
}

static void leave(Worker *worker) {
  pthread_mutex_lock(&worker->lock);
  worker->leaving = true;
  for (Held *held = worker->held; held; held = held->next)
    remote_job_drop(held->job);
  pthread_mutex_unlock(&worker->lock);
  Buffer notice = wire_begin("leave");
  wire_text(&notice, "worker", worker->id);
  wire_end_head(&notice);
  Message answer = {0};
  for (int i = 0; i < LEAVE_TRIES; i++)
    if (broker_ask(worker->broker, &notice, ANSWER_MILLISECONDS, &answer))
      break;
  message_free(&answer);
  buffer_free(&notice);
  note_state(worker, LOG_JOBS, "stopped");
}

static bool await_jobs(Worker *worker) {
  for (double deadline = clock_seconds() + STOP_SECONDS; clock_seconds() < deadline;
       uv_sleep(POLL_MILLISECONDS)) {
    pthread_mutex_lock(&worker->lock);
    reap(worker);
    bool idle = !worker->held;
    pthread_mutex_unlock(&worker->lock);
    if (idle)
      return true;
  }
  return false;
}

/* Returns whether a signal ended it. */
static bool serve(Worker *worker, const sigset_t *signals) {
  Broker *broker = worker->broker;
  Subject subject = worker_subject(broker, worker->id);
  if (!broker_listen(broker, &subject, receive, worker))
    return false;
  while (!broker_has_given_up(broker)) {
    uint64_t pause = send_heartbeat(worker);
    struct timespec time = {(time_t)(pause / 1000), (long)(pause % 1000) * 1000000};
    if (sigtimedwait(signals, NULL, &time) > 0)
      return true;
  }
  return false;
}

bool worker_run(const WorkerSettings *settings, const sigset_t *signals, bool *threads_remain,
                Buffer *error) {
  unsigned long long random = 0;
  Broker *broker = getrandom(&random, sizeof random, 0) == sizeof random
                       ? broker_open(&settings->broker, "assimd worker", error)
                       : NULL;
  Worker *worker = broker ? malloc(sizeof *worker) : NULL;
  if (!worker)
    return false;
  *worker = (Worker){.settings = settings, .broker = broker, .lock = PTHREAD_MUTEX_INITIALIZER};
  snprintf(worker->id, sizeof worker->id, "w%015llx", random >> 4);
  bool signalled = serve(worker, signals);
  if (!signalled)
    buffer_text(error, "the broker no longer accepts this worker");
  leave(worker);
  *threads_remain = !await_jobs(worker);
  if (!*threads_remain) {
    broker_close(broker);
    free(worker);
  }
  return signalled; // NOLINT(clang-analyzer-unix.Malloc): remaining threads use the worker
}
