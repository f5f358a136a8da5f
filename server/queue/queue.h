/* The jobs that have not ended, and what happens to each next. The store is the record: the queue
 * is rebuilt from it at every start, and tells watchers of a change only once that is on disk.
 * Everything here belongs to the loop's thread. */
#ifndef QUEUE_QUEUE_H
#define QUEUE_QUEUE_H

#include "job/job.h"
#include "queue/runner.h"
#include "store/jobs.h"

enum { MOST_ATTEMPTS = 3, QUEUE_THREADS = 9 /* of its pools, the workers aside */ };

typedef struct {
  size_t workers, max_queue;
  size_t job_timeout;   /* seconds; 0 for none */
  size_t check_timeout; /* seconds */
  JobSettings job;
  Runner *remote; /* takes what the local workers do not; may be NULL */
} QueueSettings;

typedef struct Queue Queue;

/* Sizes libuv's pool, so it must come before any other use of that. NULL on failure. */
Queue *queue_open(uv_loop_t *loop, Store *store, const QueueSettings *settings);
/* Puts running jobs back, without counting their attempt, and starts no more. */
void queue_stop(Queue *queue);
/* Whether every change is on disk, and whether every thread is idle too. */
bool queue_is_saved(const Queue *queue);
bool queue_is_idle(const Queue *queue);
/* Once the queue is idle and the loop's handles are closed. */
void queue_free(Queue *queue);

typedef enum {
  SHORT_IO,    /* for short work that the loop must not wait for */
  EVENT_READS, /* any number of streams take turns on it, and hold up nothing else */
  /* Checks have three, so that quick ones wait for neither slow ones nor hung plugins. */
  QUICK_CHECKS,
  SLOW_CHECKS,
  PLUGIN_CHECKS,
  POOL_COUNT
} PoolKind;

Pool *queue_pool(Queue *queue, PoolKind kind);
bool queue_is_stopping(const Queue *queue);
const QueueSettings *queue_settings(const Queue *queue);
bool queue_is_full(const Queue *queue);
/* Does nothing to a job that has ended. */
void queue_cancel(Queue *queue, const char *id);

typedef struct Watch Watch;
struct Watch {
  void (*changed)(Watch *watch);

  JobId id;
  bool only_end, active;
  LIST_ENTRY(Watch) link;
};

/* Calls `changed` once: at the job's next event, or with `only_end` at its end. */
void queue_watch(Queue *queue, Watch *watch, const JobId *id, bool only_end);
void queue_unwatch(Watch *watch);
/* Calls the watchers of an id. */
void queue_notify(Queue *queue, const JobId *id, bool ended);

typedef struct {
  size_t queued, running, claimed_bytes;
  uint64_t accepted, ended[RUN_STATUS_COUNT], lost; /* since the start */
  double run_seconds;
} QueueStats;

QueueStats queue_stats(const Queue *queue);
/* The daemon itself, if it runs jobs, then each remote worker. */
void queue_list_workers(const Queue *queue, WorkerVisitor *visit, void *self);

#endif
