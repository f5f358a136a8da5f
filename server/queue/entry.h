/* The inside of the queue, shared by its files. */
#ifndef QUEUE_ENTRY_H
#define QUEUE_ENTRY_H

#include "queue/queue.h"
#include "queue/transient.h"

typedef enum {
  PHASE_STORING,  /* its insertion is not known to be committed */
  PHASE_HELD,     /* by its sweep, until its turn */
  PHASE_WAITING,  /* for its parent to end and hand over */
  PHASE_READY,    /* for a worker */
  PHASE_STARTING, /* the attempt is being counted on disk, so that a crash counts too */
  PHASE_RUNNING,
  PHASE_SWEEPING, /* a sweep, until its members have ended */
  PHASE_ENDING,   /* its end is being written */
} Phase;

typedef TAILQ_HEAD(EntryList, Entry) EntryList;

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
  uint64_t turn;        /* among those of its priority */
  Transient *transient; /* NULL for a job with a record */
  struct {
    EntryList held;
    const struct Entry *offered; /* the one that is neither held nor started */
    size_t ended, succeeded;
  } members; /* of a sweep */

  /* One update is written at a time. Changes gather in the next. */
  JobUpdate next, saving;
  bool is_saving;
  Write write;

  LIST_ENTRY(Entry) in_bucket;
  TAILQ_ENTRY(Entry) in_list; /* `ready`, `active` or its sweep's `held` */
} Entry;

enum { BUCKETS = 4096 };

struct Queue {
  Store *store;
  QueueSettings settings;
  LocalRunner local;
  uint64_t rounds; /* of offering jobs to the runners */
  uint64_t turns;
  Pool pools[POOL_COUNT];
  uv_timer_t tick;
  atomic_bool stopping;

  struct {
    LIST_HEAD(, Entry) entries;
    LIST_HEAD(, Watch) watches;
  } buckets[BUCKETS]; /* by job id */
  EntryList ready;    /* by priority, then turn */
  EntryList active;   /* starting or running */
  size_t writes;      /* in progress in the store */
  size_t submissions; /* queued jobs and unfinished sweeps, but no members or transient jobs */
  QueueStats stats;
};

Entry *entry_new(Queue *queue, const QueuedJob *job, Transient *transient);
Entry *entry_find(Queue *queue, const char *id);
void entry_free(Entry *entry);
/* For a job that is on disk as queued. */
void entry_enqueue(Entry *entry);
void entry_fail(Entry *entry, const char *format, ...) PRINTF_LIKE(2, 3);
/* Moves the summary and the result. */
void entry_succeed(Entry *entry, char **summary, BlobWriter *result);
void entry_finish(Entry *entry, RunStatus status);
void entry_set_phase(Entry *entry, Phase phase);
void entry_change_status(Entry *entry, RunStatus status);
/* Writes the events that have gathered in `next`. */
void entry_save(Entry *entry);
/* Makes it ready, or lets it wait for its parent. */
void entry_release(Entry *entry);
/* Hands its attempt to the runner, if it is waiting for that. */
void entry_start_attempt(Entry *entry);

/* sweep.c. A sweep is recovered and started before or after its members are held. */
bool sweep_recover(Entry *sweep);
void sweep_start(Entry *sweep);
void sweep_cancel_members(Entry *sweep);
/* NULL if it is in none, or that has ended. */
Entry *sweep_of(const Entry *member);
void sweep_hold(Entry *member);
/* These do nothing for a job that is in no sweep. */
void sweep_member_began(const Entry *member);
void sweep_member_ended(const Entry *member, RunStatus status);

/* transient.c. transient_end() frees the entry. */
void transient_begin(Entry *entry);
void transient_end(Entry *entry, RunStatus status);
void transient_release(Transient *job);

/* Waits for the parent, copies its handover, then enqueues the entry again or fails it. */
void chain_await_parent(Entry *entry);
/* From any thread. Returns NULL, or the reason for failing. */
const char *chain_handover(Store *store, int64_t parent, ByteSink sink);

#endif
