/* Where jobs run. The queue decides what runs next and keeps the record; a runner only carries
 * out attempts.
 *
 * Each attempt writes its result to a blob of its own, which only the queue attaches to the job.
 * When the queue abandons an attempt, whatever that still produces is dropped. So a job is
 * cancelled at once, and a late result changes nothing. */
#ifndef QUEUE_RUNNER_H
#define QUEUE_RUNNER_H

#include "queue/execute.h"
#include "queue/pool.h"
#include "store/jobs.h"

typedef enum {
  ATTEMPT_FINISHED, /* with its outcome */
  ATTEMPT_LOST,     /* with its worker, which the job may have killed: the attempt counts */
  ATTEMPT_RETURNED, /* through no fault of the job: the attempt does not count */
} AttemptEnd;

typedef struct Attempt Attempt;
struct Attempt {
  QueuedJob job;
  struct Transient *transient; /* has its input; NULL if the store has */
  atomic_bool abandoned;       /* the runner should stop as soon as it can */

  /* The runner fills these, from any one thread, then calls `ended` once on the loop's. */
  BlobWriter result;
  JobOutcome outcome;
  AttemptEnd ending;
  void (*ended)(Attempt *attempt);
  void *owner;

  Task task; /* for the runner's use */
  void *runner;

  uv_mutex_t lock; /* guards what follows */
  Buffer events;
  size_t iterations, logged_bytes; /* the start of `events` that no later iteration replaces */
};

/* Without a store, it can have no result. */
Attempt *attempt_new(const QueuedJob *job, Store *store);
/* Discards the result, unless it has been moved out. */
void attempt_free(Attempt *attempt);
/* For JobHooks.progress. It waits while the store is megabytes behind. */
void attempt_progress(void *attempt, const char *json);
/* Moves the iterations that have gathered to the end of `events`. */
void attempt_take_events(Attempt *attempt, Buffer *events);

typedef enum {
  CLAIM_GRANTED,
  CLAIM_PASSED,   /* not this job, but perhaps one behind it */
  CLAIM_EXHAUSTED /* no further job in this round */
} Claim;

/* A process that runs jobs. */
typedef struct {
  const char *id, *name;
  size_t slots, running, memory_bytes, claimed_bytes;
  uint64_t finished;    /* attempts */
  const cJSON *plugins; /* a list of names; NULL for the daemon itself */
} WorkerState;

typedef void WorkerVisitor(void *self, const WorkerState *worker);

/* Called on the loop's thread, but for `check`. */
typedef struct Runner Runner;
struct Runner {
  /* Sets room aside for the attempt, if there is any. A grant is always followed by a start.
   * Each round offers the jobs in order. A worker that could run a job but has no room for it yet
   * takes no other in that round, or small jobs might keep a large one waiting for ever. */
  Claim (*claim)(Runner *runner, Attempt *attempt, uint64_t round);
  void (*start)(Runner *runner, Attempt *attempt);
  void (*list)(const Runner *runner, WorkerVisitor *visit, void *self);

  /* Only of a remote runner. */
  bool (*is_connected)(const Runner *runner);
  /* Has a worker with the job's plugin check the job. Blocks the calling thread. */
  JobCheck (*check)(Runner *runner, const QueuedJob *job, const JobSource *source,
                    const atomic_bool *cancel);
  size_t pool_threads; /* what its pools need */

  /* Set by the queue. Called when capacity appears other than by an attempt's end. */
  void (*capacity_freed)(void *owner);
  void *owner;
};

/* Runs jobs on the libuv pool, as many as there are workers and as fit the memory budget. */
typedef struct {
  Runner runner;
  Store *store;
  JobSettings settings;
  Pool pool;
  size_t claims, claimed_bytes;
  uint64_t finished;
} LocalRunner;

void local_runner_init(LocalRunner *local, uv_loop_t *loop, Store *store, size_t workers,
                       const JobSettings *settings);

#endif
