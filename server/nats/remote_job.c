#include "nats/remote_job.h"

#include <malloc.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "queue/execute.h"
#include "queue/input.h"
#include "util/log.h"

enum { FIRST_WAIT_MILLISECONDS = 500, LONGEST_WAIT_MILLISECONDS = 8000, RETRY_MILLISECONDS = 50 };
/* Iterations are buffered for this long, so that a report carries many. */
enum { GATHER_NANOSECONDS = 25000000 };
static const double TRIM_AFTER_SECONDS = 0.05;

struct RemoteJob {
  Broker *broker;
  uint64_t lease;
  char id[32];
  bool is_check;
  JobSettings settings;
  double check_seconds;
  size_t chunk_bytes;
  JobInput input;
  pthread_t transfer_thread;
  atomic_bool cancelled, dropped, over;

  pthread_mutex_t lock; /* guards the rest */
  pthread_cond_t changed;
  Buffer outputs[OUTPUT_COUNT]; /* not yet sent: together at most a chunk */
  size_t pending;
  bool finished;
  JobOutcome outcome; /* of a check, `end` is the verdict */
};

/* Repeats the question until it is answered, and frees it. Drops the job on any other answer
 * than the kind expected. */
static bool ask(RemoteJob *job, Buffer *question, const char *kind, Message *answer) {
  *answer = (Message){0};
  for (int wait = FIRST_WAIT_MILLISECONDS; !atomic_load(&job->dropped) && !question->failed;) {
    double began = clock_seconds();
    if (broker_ask(job->broker, question, wait, answer))
      break;
    if (clock_seconds() - began < 0.9e-3 * wait) /* it failed before its timeout */
      uv_sleep(RETRY_MILLISECONDS);
    else if (wait < LONGEST_WAIT_MILLISECONDS) /* the link or the daemon's disk may be slow */
      wait *= 2;
  }
  buffer_free(question);
  if (!message_is(answer, kind))
    remote_job_drop(job);
  return !atomic_load(&job->dropped);
}

/* Also learns how many parts there are. */
static bool fetch_part(RemoteJob *job, uint64_t part, uint64_t *parts) {
  char *room = NULL;
  size_t size = 0, done = 0;
  bool good = true;
  while (good && (!room || done < size)) {
    Buffer question = wire_begin("fetch");
    wire_count(&question, "lease", job->lease);
    wire_count(&question, "part", part);
    wire_count(&question, "offset", done);
    wire_end_head(&question);
    Message answer;
    good = ask(job, &question, "input", &answer) && !atomic_load(&job->cancelled);
    if (good && !room) {
      *parts = message_count(&answer, "parts");
      size = message_count(&answer, "bytes");
      room = input_add(&job->input, json_text(answer.head, "role"), json_text(answer.head, "name"),
                       size);
    }
    good = good && room && answer.body.size <= size - done && (answer.body.size || !size);
    if (good && answer.body.size)
      memcpy(room + done, answer.body.data, answer.body.size);
    done += answer.body.size;
    message_free(&answer);
  }
  return good;
}

static bool fetch_input(RemoteJob *job) {
  for (uint64_t part = 0, parts = 1; part < parts; part++)
    if (!fetch_part(job, part, &parts))
      return false;
  return job->input.source.text.data != NULL;
}

/* Waits while a whole chunk is still to be sent. */
static void emit(RemoteJob *job, int output, const char *data, size_t size) {
  pthread_mutex_lock(&job->lock);
  for (size_t done = 0; done < size && !atomic_load(&job->dropped);) {
    size_t part = size_min(size - done, job->chunk_bytes - job->pending);
    buffer_append(&job->outputs[output], data + done, part);
    job->pending += part;
    done += part;
    if (job->pending == job->chunk_bytes) {
      pthread_cond_broadcast(&job->changed);
      pthread_cond_wait(&job->changed, &job->lock);
    }
  }
  pthread_mutex_unlock(&job->lock);
}

static void emit_progress(void *job, const char *json) {
  emit(job, OUTPUT_PROGRESS, json, strlen(json));
  emit(job, OUTPUT_PROGRESS, "\n", 1);
}

static const char *emit_result(void *self, const void *data, size_t size) {
  RemoteJob *job = self;
  emit(job, OUTPUT_RESULT, data, size);
  return atomic_load(&job->cancelled) ? "the job was stopped" : NULL;
}

static JobOutcome check(RemoteJob *job) {
  job->settings.cancel = &job->cancelled;
  job->settings.reading_seconds = job->check_seconds;
  JobCheck checked = isolated_check(&job->input.source, &job->settings);
  Buffer report = {0};
  if (checked.report)
    buffer_json(&report, checked.report);
  cJSON_Delete(checked.report);
  return (JobOutcome){.end = (JobEnd)checked.verdict, .summary = buffer_take(&report)};
}

static JobOutcome run(RemoteJob *job) {
  JobHooks hooks = {.cancel = &job->cancelled,
                    .progress = emit_progress,
                    .listener = job,
                    .result = {.write = emit_result, .self = job}};
  log_line(LOG_JOBS, NULL, NULL, "job id=%s status=running", job->id);
  JobOutcome outcome = execute_job(&job->input.source, &job->settings, hooks);
  log_line(LOG_JOBS, "error", *outcome.error ? outcome.error : NULL, "job id=%s status=%s", job->id,
           atomic_load(&job->cancelled) ? "stopped" : "ended");
  return outcome;
}

static void *work(void *self) {
  RemoteJob *job = self;
  double began = clock_seconds();
  JobOutcome outcome = job->is_check ? check(job) : run(job);
  input_free(&job->input);
  if (clock_seconds() - began > TRIM_AFTER_SECONDS)
    malloc_trim(0);
  if (outcome.summary)
    emit(job, OUTPUT_SUMMARY, outcome.summary, strlen(outcome.summary));
  free(outcome.summary);
  outcome.summary = NULL;
  pthread_mutex_lock(&job->lock);
  job->outcome = outcome;
  job->finished = true;
  pthread_cond_broadcast(&job->changed);
  pthread_mutex_unlock(&job->lock);
  return NULL;
}

/* With the lock held. */
static void await_output(RemoteJob *job) {
  while (!job->finished && job->pending < job->chunk_bytes && !atomic_load(&job->dropped)) {
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    until.tv_nsec += GATHER_NANOSECONDS;
    until.tv_sec += until.tv_nsec / 1000000000;
    until.tv_nsec %= 1000000000;
    pthread_cond_clockwait(&job->changed, &job->lock, CLOCK_MONOTONIC, &until);
    if (job->pending)
      return;
  }
}

/* Returns whether there is more to report. */
static bool report(RemoteJob *job, uint64_t number) {
  Buffer question = wire_begin("report");
  wire_count(&question, "lease", job->lease);
  wire_count(&question, "number", number);
  pthread_mutex_lock(&job->lock);
  await_output(job);
  bool last = job->finished;
  if (last) {
    wire_count(&question, "end", job->outcome.end);
    wire_text(&question, "error", job->outcome.error);
  }
  for (size_t i = 0; i < OUTPUT_COUNT; i++)
    wire_count(&question, output_names[i], job->outputs[i].size);
  wire_end_head(&question);
  for (Buffer *output = job->outputs; output < job->outputs + OUTPUT_COUNT; output++) {
    if (output->size)
      buffer_append(&question, output->data, output->size);
    question.failed |= output->failed;
    output->size = 0;
  }
  job->pending = 0;
  pthread_cond_broadcast(&job->changed);
  pthread_mutex_unlock(&job->lock);
  Message answer;
  bool heard = ask(job, &question, "ok", &answer);
  message_free(&answer);
  return heard && !last;
}

static void *transfer(void *self) {
  RemoteJob *job = self;
  pthread_t solver;
  job->chunk_bytes = broker_chunk_bytes(job->broker);
  bool working = fetch_input(job) && pthread_create(&solver, NULL, work, job) == 0;
  if (!working) {
    input_free(&job->input);
    job->outcome = (JobOutcome){JOB_FAILED, "the worker had no room for the job", NULL};
    job->finished = true;
  }
  for (uint64_t number = 0; report(job, number);)
    number++;
  if (working)
    pthread_join(solver, NULL);
  atomic_store(&job->over, true);
  return NULL;
}

RemoteJob *remote_job_start(Broker *broker, const WorkerSettings *worker, const Message *order) {
  RemoteJob *job = malloc(sizeof *job);
  if (!job)
    return NULL;
  *job = (RemoteJob){.broker = broker,
                     .lease = message_count(order, "lease"),
                     .is_check = message_is(order, "check"),
                     .settings = {.max_numbers = message_count(order, "max_numbers"),
                                  .max_depth = message_count(order, "max_depth"),
                                  .memory_bytes = message_count(order, "memory_bytes"),
                                  .threads = worker->threads,
                                  .plugin_folder = worker->plugin_folder,
                                  .load_plugins = message_count(order, "isolated") != 0},
                     .check_seconds = (double)message_count(order, "check_timeout"),
                     .lock = PTHREAD_MUTEX_INITIALIZER,
                     .changed = PTHREAD_COND_INITIALIZER};
  if (wire_is_name(json_text(order->head, "job"), sizeof job->id - 1))
    snprintf(job->id, sizeof job->id, "%s", json_text(order->head, "job"));
  if (pthread_create(&job->transfer_thread, NULL, transfer, job) == 0)
    return job;
  free(job);
  return NULL;
}

uint64_t remote_job_lease(const RemoteJob *job) {
  return job->lease;
}

void remote_job_cancel(RemoteJob *job) {
  atomic_store(&job->cancelled, true);
}

void remote_job_drop(RemoteJob *job) {
  pthread_mutex_lock(&job->lock);
  atomic_store(&job->dropped, true);
  remote_job_cancel(job);
  pthread_cond_broadcast(&job->changed);
  pthread_mutex_unlock(&job->lock);
}

bool remote_job_reap(RemoteJob *job) {
  if (!atomic_load(&job->over))
    return false;
  pthread_join(job->transfer_thread, NULL);
  for (size_t i = 0; i < OUTPUT_COUNT; i++)
    buffer_free(&job->outputs[i]);
  free(job);
  return true;
}
