/* Where jobs run. The queue decides what runs next and keeps the record; a runner only carries
 * out attempts.
 *
 * Each attempt writes its result to a blob of its own, which only the queue attaches to the job.
 * When the queue abandons an attempt, whatever that still produces is dropped. So a job is
 * cancelled at once, and a late result changes nothing. */
#ifndef QUEUE_RUNNER_H
#define QUEUE_RUNNER_H

#include "job/job.h"
#include "queue/lane.h"
#include "store/jobs.h"

typedef struct Attempt Attempt;
struct Attempt {
  Ticket ticket;
  atomic_bool abandoned; /* the runner should stop as soon as it can */

  /* The runner fills these, from any one thread, then calls `ended` once on the loop's. */
  BlobWriter result;
  JobOutcome outcome;
  void (*ended)(Attempt *attempt);
  void *owner;

  Task task; /* for the runner's use */
  void *runner;

  uv_mutex_t lock; /* guards what follows */
  Buffer events;
  size_t iterations, logged_bytes; /* the start of `events` that no later iteration replaces */
};

Attempt *attempt_new(const Ticket *ticket, Store *store);
/* Discards the result, unless it has been moved out. */
void attempt_free(Attempt *attempt);
/* For JobHooks.progress. It waits while the store is megabytes behind. */
void attempt_progress(void *attempt, const char *json);
/* Moves the iterations that have gathered to the end of `events`. */
void attempt_take_events(Attempt *attempt, Buffer *events);

/* Called on the loop's thread. */
typedef struct Runner Runner;
struct Runner {
  /* Sets room aside for the job, if there is any. A claim is always followed by a start. */
  bool (*claim)(Runner *runner, const Ticket *ticket);
  void (*start)(Runner *runner, Attempt *attempt);
};

/* Runs jobs on the libuv pool, as many as there are workers and as fit the memory budget. */
typedef struct {
  Runner runner;
  Store *store;
  JobSettings settings;
  Lane lane;
  size_t claims, claimed_bytes;
  atomic_int spare_cores;
} LocalRunner;

void local_runner_init(LocalRunner *local, uv_loop_t *loop, Store *store, size_t workers,
                       const JobSettings *settings);

#endif
