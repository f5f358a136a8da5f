#include "nats/errand.h"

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
/* Iterations gather for this long, so that a report carries many. */
enum { GATHER_NANOSECONDS = 25000000 };
static const double TRIM_AFTER_SECONDS = 0.05;

struct Errand {
  Workshop *workshop;
  uint64_t lease;
  char job[32];
  bool is_check, isolated;
  JobSettings settings;
  double check_timeout;
  size_t chunk_bytes;
  JobInput input;
  pthread_t courier;
  atomic_bool cancelled, dropped, over;

  pthread_mutex_t lock; /* guards the rest */
  pthread_cond_t changed;
  Buffer outputs[OUTPUT_COUNT]; /* not yet sent: together at most a chunk */
  size_t pending;
  bool finished;
  JobOutcome outcome; /* of a check, `end` is the verdict */
};

/* Repeats the question until it is answered, and frees it. Drops the errand on any other answer
 * than the kind expected. */
static bool ask(Errand *errand, Buffer *question, const char *kind, Message *answer) {
  *answer = (Message){0};
  for (int wait = FIRST_WAIT_MILLISECONDS; !atomic_load(&errand->dropped) && !question->failed;) {
    double began = clock_seconds();
    if (broker_ask(errand->workshop->broker, question, wait, answer))
      break;
    if (clock_seconds() - began < wait * 0.9e-3)
      uv_sleep(RETRY_MILLISECONDS);
    else if (wait < LONGEST_WAIT_MILLISECONDS) /* the link or the daemon's disk may be slow */
      wait *= 2;
  }
  buffer_free(question);
  if (!message_is(answer, kind))
    errand_drop(errand);
  return !atomic_load(&errand->dropped);
}

/* Also learns how many parts there are. */
static bool fetch_part(Errand *errand, uint64_t part, uint64_t *parts) {
  char *room = NULL;
  size_t size = 0, done = 0;
  bool good = true;
  while (good && (!room || done < size)) {
    Buffer question = wire_begin("fetch");
    wire_count(&question, "lease", errand->lease);
    wire_count(&question, "part", part);
    wire_count(&question, "offset", done);
    wire_end_head(&question);
    Message answer;
    good = ask(errand, &question, "input", &answer) && !atomic_load(&errand->cancelled);
    if (good && !room) {
      *parts = message_count(&answer, "parts");
      size = message_count(&answer, "bytes");
      room = input_add(&errand->input, message_text(&answer, "role"), message_text(&answer, "name"),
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

static bool fetch_input(Errand *errand) {
  for (uint64_t part = 0, parts = 1; part < parts; part++)
    if (!fetch_part(errand, part, &parts))
      return false;
  return errand->input.source.text.data != NULL;
}

/* Waits while a whole chunk is still to be sent. */
static void emit(Errand *errand, int output, const char *data, size_t size) {
  pthread_mutex_lock(&errand->lock);
  for (size_t done = 0; done < size && !atomic_load(&errand->dropped);) {
    size_t part = size_min(size - done, errand->chunk_bytes - errand->pending);
    buffer_append(&errand->outputs[output], data + done, part);
    errand->pending += part;
    done += part;
    if (errand->pending == errand->chunk_bytes) {
      pthread_cond_broadcast(&errand->changed);
      pthread_cond_wait(&errand->changed, &errand->lock);
    }
  }
  pthread_mutex_unlock(&errand->lock);
}

static void emit_progress(void *errand, const char *json) {
  emit(errand, OUTPUT_PROGRESS, json, strlen(json));
  emit(errand, OUTPUT_PROGRESS, "\n", 1);
}

static const char *emit_result(void *self, const void *data, size_t size) {
  Errand *errand = self;
  emit(errand, OUTPUT_RESULT, data, size);
  return atomic_load(&errand->cancelled) ? "the job was stopped" : NULL;
}

static JobOutcome check(Errand *errand) {
  JobCheck checked = isolated_check(&errand->input.source, &errand->settings, &errand->cancelled,
                                    errand->check_timeout);
  Buffer report = {0};
  if (checked.report)
    buffer_json(&report, checked.report);
  cJSON_Delete(checked.report);
  return (JobOutcome){.end = (JobEnd)checked.verdict, .summary = buffer_take(&report)};
}

static JobOutcome run(Errand *errand) {
  JobHooks hooks = {.cancel = &errand->cancelled,
                    .spare_cores = &errand->workshop->spare_cores,
                    .progress = emit_progress,
                    .listener = errand,
                    .result = {.write = emit_result, .self = errand}};
  log_line(LOG_JOBS, NULL, NULL, "job id=%s status=running", errand->job);
  atomic_fetch_sub(hooks.spare_cores, 1);
  JobOutcome outcome =
      execute_job(&errand->input.source, &errand->settings, &hooks, errand->isolated);
  atomic_fetch_add(hooks.spare_cores, 1);
  log_line(LOG_JOBS, "error", *outcome.error ? outcome.error : NULL, "job id=%s status=%s",
           errand->job, atomic_load(&errand->cancelled) ? "stopped" : "ended");
  return outcome;
}

static void *work(void *self) {
  Errand *errand = self;
  double began = clock_seconds();
  JobOutcome outcome = errand->is_check ? check(errand) : run(errand);
  input_free(&errand->input);
  if (clock_seconds() - began > TRIM_AFTER_SECONDS)
    malloc_trim(0);
  if (outcome.summary)
    emit(errand, OUTPUT_SUMMARY, outcome.summary, strlen(outcome.summary));
  free(outcome.summary);
  outcome.summary = NULL;
  pthread_mutex_lock(&errand->lock);
  errand->outcome = outcome;
  errand->finished = true;
  pthread_cond_broadcast(&errand->changed);
  pthread_mutex_unlock(&errand->lock);
  return NULL;
}

/* With the lock held. */
static void await_output(Errand *errand) {
  while (!errand->finished && errand->pending < errand->chunk_bytes &&
         !atomic_load(&errand->dropped)) {
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    until.tv_nsec += GATHER_NANOSECONDS;
    until.tv_sec += until.tv_nsec / 1000000000;
    until.tv_nsec %= 1000000000;
    pthread_cond_clockwait(&errand->changed, &errand->lock, CLOCK_MONOTONIC, &until);
    if (errand->pending)
      return;
  }
}

/* Returns whether there is more to report. */
static bool report(Errand *errand, uint64_t number) {
  Buffer question = wire_begin("report");
  wire_count(&question, "lease", errand->lease);
  wire_count(&question, "number", number);
  pthread_mutex_lock(&errand->lock);
  await_output(errand);
  bool last = errand->finished;
  if (last) {
    wire_count(&question, "end", errand->outcome.end);
    wire_text(&question, "error", errand->outcome.error);
  }
  for (size_t i = 0; i < OUTPUT_COUNT; i++)
    wire_count(&question, output_names[i], errand->outputs[i].size);
  wire_end_head(&question);
  for (Buffer *output = errand->outputs; output < errand->outputs + OUTPUT_COUNT; output++) {
    if (output->size)
      buffer_append(&question, output->data, output->size);
    question.failed |= output->failed;
    output->size = 0;
  }
  errand->pending = 0;
  pthread_cond_broadcast(&errand->changed);
  pthread_mutex_unlock(&errand->lock);
  Message answer;
  bool heard = ask(errand, &question, "ok", &answer);
  message_free(&answer);
  return heard && !last;
}

static void *carry(void *self) {
  Errand *errand = self;
  pthread_t solver;
  errand->chunk_bytes = broker_chunk_bytes(errand->workshop->broker);
  bool working = fetch_input(errand) && pthread_create(&solver, NULL, work, errand) == 0;
  if (!working) {
    input_free(&errand->input);
    errand->outcome = (JobOutcome){JOB_FAILED, "the worker had no room for the job", NULL};
    errand->finished = true;
  }
  for (uint64_t number = 0; report(errand, number);)
    number++;
  if (working)
    pthread_join(solver, NULL);
  atomic_store(&errand->over, true);
  return NULL;
}

Errand *errand_start(Workshop *workshop, const Message *order) {
  Errand *errand = malloc(sizeof *errand);
  if (!errand)
    return NULL;
  *errand = (Errand){.workshop = workshop,
                     .lease = message_count(order, "lease"),
                     .is_check = message_is(order, "check"),
                     .isolated = message_count(order, "isolated") != 0,
                     .settings = {.max_numbers = message_count(order, "max_numbers"),
                                  .max_depth = message_count(order, "max_depth"),
                                  .memory_bytes = message_count(order, "memory_bytes"),
                                  .threads = workshop->threads,
                                  .plugin_folder = workshop->plugin_folder},
                     .check_timeout = (double)message_count(order, "check_timeout"),
                     .lock = PTHREAD_MUTEX_INITIALIZER,
                     .changed = PTHREAD_COND_INITIALIZER};
  if (wire_is_name(message_text(order, "job"), sizeof errand->job - 1))
    snprintf(errand->job, sizeof errand->job, "%s", message_text(order, "job"));
  if (pthread_create(&errand->courier, NULL, carry, errand) == 0)
    return errand;
  free(errand);
  return NULL;
}

uint64_t errand_lease(const Errand *errand) {
  return errand->lease;
}

void errand_cancel(Errand *errand) {
  atomic_store(&errand->cancelled, true);
}

void errand_drop(Errand *errand) {
  pthread_mutex_lock(&errand->lock);
  atomic_store(&errand->dropped, true);
  errand_cancel(errand);
  pthread_cond_broadcast(&errand->changed);
  pthread_mutex_unlock(&errand->lock);
}

bool errand_reap(Errand *errand) {
  if (!atomic_load(&errand->over))
    return false;
  pthread_join(errand->courier, NULL);
  for (size_t i = 0; i < OUTPUT_COUNT; i++)
    buffer_free(&errand->outputs[i]);
  free(errand);
  return true;
}
