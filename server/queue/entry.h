/* The inside of the queue, shared by its files. */
#ifndef QUEUE_ENTRY_H
#define QUEUE_ENTRY_H

#include "queue/queue.h"
#include "queue/runner.h"

typedef enum {
  PHASE_STORING,  /* its insertion is not known to be committed */
  PHASE_WAITING,  /* for its parent to end and hand over */
  PHASE_READY,    /* for a worker */
  PHASE_STARTING, /* the attempt is being counted on disk, so that a crash counts too */
  PHASE_RUNNING,
  PHASE_ENDING, /* its end is being written */
} Phase;

/* A job that has not ended. */
typedef struct Entry {
  Queue *queue;
  QueuedJob job;
  Phase phase;
  bool cancel_when_stored;
  Attempt *attempt;
  Runner *runner; /* of the attempt */
  double began;   /* the attempt, on the clock of clock_seconds() */
  Watch parent;

  /* One update is written at a time. Changes gather in the next. */
  JobUpdate next, saving;
  bool is_saving;
  Write write;

  LIST_ENTRY(Entry) in_bucket;
  TAILQ_ENTRY(Entry) in_list; /* `ready` or `active` */
} Entry;

enum { BUCKETS = 4096 };

/* Checks have three pools, so that quick ones wait for neither slow ones nor hung plugins. */
enum { SHORT_IO, EVENT_READS, QUICK_CHECKS, SLOW_CHECKS, PLUGIN_CHECKS, POOL_COUNT };

typedef TAILQ_HEAD(EntryList, Entry) EntryList;

struct Queue {
  Store *store;
  QueueSettings settings;
  LocalRunner local;
  uint64_t rounds; /* of offering jobs to the runners */
  Pool pools[POOL_COUNT];
  uv_timer_t tick;
  atomic_bool stopping;

  struct {
    LIST_HEAD(, Entry) entries;
    LIST_HEAD(, Watch) watches;
  } buckets[BUCKETS]; /* by job id */
  EntryList ready;    /* by priority, then age */
  EntryList active;   /* starting or running */
  size_t writes;      /* in progress in the store */
  QueueStats stats;
};

Entry *entry_new(Queue *queue, const QueuedJob *job);
Entry *entry_find(Queue *queue, const char *id);
void entry_free(Entry *entry);
/* For a job that is on disk as queued. */
void entry_enqueue(Entry *entry);
void entry_fail(Entry *entry, const char *format, ...) PRINTF_LIKE(2, 3);

/* Waits for the parent, copies its handover, then enqueues the entry again or fails it. */
void chain_await_parent(Entry *entry);
/* From any thread. Returns NULL, or the reason for failing. */
const char *chain_handover(Store *store, int64_t parent, ByteSink sink);

#endif
