#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "queue/entry.h"
#include "queue/input.h"
#include "queue/plugins.h"
#include "store/records.h"
#include "util/log.h"
#include "util/owner.h"
#include "util/timestamp.h"

/* Iterations reach the store, and deadlines are checked, once a tick. */
enum { TICK_MILLISECONDS = 50 };

/* QUEUE_THREADS in all. */
static const size_t pool_threads[POOL_COUNT] = {
    [SHORT_IO] = 3, [EVENT_READS] = 1, [QUICK_CHECKS] = 2, [SLOW_CHECKS] = 1, [PLUGIN_CHECKS] = 2};

/* A run enforces its own timeout, with a better message. The queue does so this much later. */
static const double TIMEOUT_GRACE_SECONDS = 0.5;

static size_t bucket_of(const char *id) {
  return hash_bytes(HASH_START, id, strlen(id)) % BUCKETS;
}

void queue_watch(Queue *queue, Watch *watch, const JobId *id, bool only_end) {
  queue_unwatch(watch);
  watch->id = *id;
  watch->only_end = only_end;
  watch->active = true;
  LIST_INSERT_HEAD(&queue->buckets[bucket_of(id->text)].watches, watch, link);
}

void queue_unwatch(Watch *watch) {
  if (watch->active)
    LIST_REMOVE(watch, link);
  watch->active = false;
}

/* A watcher may add and remove watches, so those that are due are first set apart. */
void queue_notify(Queue *queue, const JobId *id, bool ended) {
  LIST_HEAD(, Watch) due = LIST_HEAD_INITIALIZER(due);
  Watch *watch = LIST_FIRST(&queue->buckets[bucket_of(id->text)].watches);
  for (Watch *next; watch; watch = next) {
    next = LIST_NEXT(watch, link);
    if ((ended || !watch->only_end) && strcmp(watch->id.text, id->text) == 0) {
      LIST_REMOVE(watch, link);
      LIST_INSERT_HEAD(&due, watch, link);
    }
  }
  while ((watch = LIST_FIRST(&due))) {
    queue_unwatch(watch);
    watch->changed(watch);
  }
}

static bool is_submission(const Entry *entry) {
  return !entry->transient && !*entry->job.sweep.text &&
         (entry->phase <= PHASE_READY || entry->phase == PHASE_SWEEPING);
}

Entry *entry_new(Queue *queue, const QueuedJob *job, Transient *transient) {
  Entry *entry = calloc(1, sizeof *entry);
  if (!entry)
    return NULL;
  entry->queue = queue;
  entry->job = *job;
  entry->transient = transient;
  entry->turn = ++queue->turns;
  TAILQ_INIT(&entry->members.held);
  queue->submissions += is_submission(entry);
  LIST_INSERT_HEAD(&queue->buckets[bucket_of(job->id.text)].entries, entry, in_bucket);
  queue->stats.queued++;
  return entry;
}

Entry *entry_find(Queue *queue, const char *id) {
  Entry *entry = LIST_FIRST(&queue->buckets[bucket_of(id)].entries);
  while (entry && strcmp(entry->job.id.text, id) != 0)
    entry = LIST_NEXT(entry, in_bucket);
  return entry;
}

static void insert_ready(Queue *queue, Entry *entry) {
  Entry *ahead = TAILQ_LAST(&queue->ready, EntryList);
  while (ahead &&
         (ahead->job.priority != entry->job.priority ? ahead->job.priority < entry->job.priority
                                                     : ahead->turn > entry->turn))
    ahead = TAILQ_PREV(ahead, EntryList, in_list);
  if (ahead)
    TAILQ_INSERT_AFTER(&queue->ready, ahead, entry, in_list);
  else
    TAILQ_INSERT_HEAD(&queue->ready, entry, in_list);
}

static bool is_active(Phase phase) {
  return phase == PHASE_STARTING || phase == PHASE_RUNNING;
}

/* Keeps the lists and the counts in step with the phase. */
void entry_set_phase(Entry *entry, Phase phase) {
  Queue *queue = entry->queue;
  Entry *sweep = sweep_of(entry);
  queue_unwatch(&entry->parent);
  if (entry->phase == PHASE_HELD && sweep)
    TAILQ_REMOVE(&sweep->members.held, entry, in_list);
  else if (entry->phase == PHASE_READY)
    TAILQ_REMOVE(&queue->ready, entry, in_list);
  else if (is_active(entry->phase))
    TAILQ_REMOVE(&queue->active, entry, in_list);
  queue->stats.queued -= entry->phase <= PHASE_READY;
  queue->stats.running -= is_active(entry->phase);
  queue->submissions -= is_submission(entry);
  entry->phase = phase;
  queue->submissions += is_submission(entry);
  queue->stats.queued += phase <= PHASE_READY;
  queue->stats.running += is_active(phase);
  if (phase == PHASE_HELD && sweep)
    TAILQ_INSERT_TAIL(&sweep->members.held, entry, in_list);
  else if (phase == PHASE_READY)
    insert_ready(queue, entry);
  else if (is_active(phase))
    TAILQ_INSERT_TAIL(&queue->active, entry, in_list);
}

static void clear_update(JobUpdate *update, bool committed) {
  buffer_free(&update->events);
  free(update->summary);
  free(update->error);
  blob_close(&update->result, committed);
  *update = (JobUpdate){.state = update->state};
}

void entry_free(Entry *entry) {
  entry_set_phase(entry, PHASE_ENDING);
  LIST_REMOVE(entry, in_bucket);
  clear_update(&entry->next, false);
  free(entry);
}

static void apply_update(Write *write, Db *db) {
  Entry *entry = OWNER_OF(write, Entry, write);
  jobs_update(db, entry->job.serial, &entry->saving);
}

static void saved(Write *write);
static void dispatch(Queue *queue);

void entry_save(Entry *entry) {
  if (entry->transient)
    buffer_free(&entry->next.events);
  bool changed = entry->next.events.size || entry->next.events.failed;
  if (entry->is_saving || !changed)
    return;
  entry->saving = entry->next;
  entry->next = (JobUpdate){.state = entry->saving.state};
  entry->is_saving = true;
  entry->queue->writes++;
  entry->write = (Write){.apply = apply_update, .done = saved, .retry = true};
  store_write(entry->queue->store, &entry->write);
}

void entry_start_attempt(Entry *entry) {
  if (entry->phase != PHASE_STARTING)
    return;
  entry_set_phase(entry, PHASE_RUNNING);
  entry->runner->start(entry->runner, entry->attempt);
}

static void saved(Write *write) {
  Entry *entry = OWNER_OF(write, Entry, write);
  Queue *queue = entry->queue;
  JobId id = entry->job.id;
  RunStatus status = entry->saving.state.status;
  clear_update(&entry->saving, !write->error);
  entry->is_saving = false;
  queue->writes--;
  if (run_has_ended(status)) {
    queue->stats.ended[status]++;
    bool is_member = *entry->job.sweep.text;
    sweep_member_ended(entry, status);
    entry_free(entry);
    if (is_member)
      dispatch(queue);
  } else {
    entry_save(entry);
    if (!entry->is_saving)
      entry_start_attempt(entry);
  }
  queue_notify(queue, &id, run_has_ended(status));
}

void entry_change_status(Entry *entry, RunStatus status) {
  RunState *state = &entry->next.state;
  state->status = status;
  if (entry->transient)
    return;
  if (run_has_ended(status))
    state->finished_at = timestamp_now();
  else
    state->started_at = status == RUN_RUNNING ? timestamp_now() : 0;
  events_add_status(&entry->next.events, &entry->job.id, state);
  log_line(LOG_JOBS, "error", entry->next.error, "job id=%s status=%s attempts=%lld",
           entry->job.id.text, run_status_name(status), (long long)state->attempts);
  entry_save(entry);
}

/* Detaches the entry's attempt, if it has one. The runner still calls that attempt's `ended`. */
static void abandon_attempt(Entry *entry) {
  Attempt *attempt = entry->attempt;
  if (!attempt)
    return;
  entry->attempt = NULL;
  entry->queue->stats.run_seconds += clock_seconds() - entry->began;
  atomic_store(&attempt->abandoned, true);
  attempt_take_events(attempt, &entry->next.events);
  if (entry->phase == PHASE_STARTING)
    entry->runner->start(entry->runner, attempt);
}

void entry_finish(Entry *entry, RunStatus status) {
  abandon_attempt(entry);
  if (entry->job.combinations && status != RUN_SUCCEEDED)
    sweep_cancel_members(entry);
  entry_set_phase(entry, PHASE_ENDING);
  if (entry->transient)
    transient_end(entry, status);
  else
    entry_change_status(entry, status);
}

void entry_succeed(Entry *entry, char **summary, BlobWriter *result) {
  entry->next.summary = *summary;
  entry->next.result = *result;
  *summary = NULL;
  *result = (BlobWriter){0};
  entry_finish(entry, RUN_SUCCEEDED);
}

void entry_fail(Entry *entry, const char *format, ...) {
  char reason[1024];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(reason, sizeof reason, format, arguments);
  va_end(arguments);
  entry->next.error = strdup(reason);
  entry_finish(entry, RUN_FAILED);
}

static void requeue(Entry *entry, bool counted) {
  abandon_attempt(entry);
  entry_set_phase(entry, PHASE_READY);
  entry->next.state.attempts -= !counted;
  entry_change_status(entry, RUN_QUEUED);
}

static void take_outcome(Entry *entry, Attempt *attempt) {
  JobOutcome *outcome = &attempt->outcome;
  entry->queue->stats.lost += attempt->ending == ATTEMPT_LOST;
  if (attempt->ending == ATTEMPT_LOST && entry->next.state.attempts >= MOST_ATTEMPTS) {
    entry_fail(entry, "interrupted in each of its %d attempts: its worker was lost while it ran",
               MOST_ATTEMPTS);
  } else if (attempt->ending != ATTEMPT_FINISHED) {
    requeue(entry, attempt->ending == ATTEMPT_LOST);
  } else if (attempt->result.error) {
    entry_fail(entry, "the result could not be stored: %s", blob_fault(&attempt->result));
  } else if (outcome->end == JOB_CONVERGED || outcome->end == JOB_UNCONVERGED) {
    entry_succeed(entry, &outcome->summary, &attempt->result);
  } else {
    entry_fail(entry, "%s", *outcome->error ? outcome->error : "the run stopped without a result");
  }
}

static void attempt_ended(Attempt *attempt) {
  Queue *queue = attempt->owner;
  Entry *entry = entry_find(queue, attempt->job.id.text);
  if (entry && entry->attempt == attempt)
    take_outcome(entry, attempt);
  if (attempt->transient)
    transient_release(attempt->transient);
  attempt_free(attempt);
  dispatch(queue);
}

static void enforce_timeouts(Entry *entry, double seconds) {
  double own = entry->job.timeout_seconds, most = (double)entry->queue->settings.job_timeout;
  if (own > 0 && seconds > own + TIMEOUT_GRACE_SECONDS)
    entry_fail(entry, "timed out: the job ran past its timeout_seconds of %g", own);
  else if (most > 0 && seconds > most)
    entry_fail(entry, "timed out: this daemon lets a job run for %g seconds (--job-timeout)", most);
}

static void tick(uv_timer_t *timer) {
  Queue *queue = timer->data;
  double now = clock_seconds();
  for (Entry *entry = TAILQ_FIRST(&queue->active), *next; entry; entry = next) {
    next = TAILQ_NEXT(entry, in_list);
    if (entry->phase == PHASE_STARTING) {
      entry->began = now; /* time spent waiting for the disk is not the job's */
      continue;
    }
    if (!entry->is_saving) {
      attempt_take_events(entry->attempt, &entry->next.events);
      entry_save(entry);
    }
    enforce_timeouts(entry, now - entry->began);
  }
  if (TAILQ_EMPTY(&queue->active))
    uv_timer_stop(timer);
}

static void begin(Entry *entry, Runner *runner, Attempt *attempt) {
  Queue *queue = entry->queue;
  attempt->ended = attempt_ended;
  attempt->owner = queue;
  entry->attempt = attempt;
  entry->runner = runner;
  entry->began = clock_seconds();
  entry->next.state.attempts++;
  entry_set_phase(entry, PHASE_STARTING);
  entry_change_status(entry, RUN_RUNNING);
  sweep_member_began(entry);
  if (entry->transient)
    transient_begin(entry);
  if (!uv_is_active((uv_handle_t *)&queue->tick))
    uv_timer_start(&queue->tick, tick, TICK_MILLISECONDS, TICK_MILLISECONDS);
}

/* One round: offers the jobs in order, for as long as the runner may take another. */
static void offer(Queue *queue, Runner *runner) {
  Attempt *attempt = NULL;
  Claim claim = CLAIM_PASSED;
  queue->rounds++;
  for (Entry *entry = TAILQ_FIRST(&queue->ready), *next; entry && claim != CLAIM_EXHAUSTED;
       entry = next) {
    next = TAILQ_NEXT(entry, in_list);
    if (!attempt && !(attempt = attempt_new(&entry->job, queue->store))) {
      entry_fail(entry, "out of memory");
      continue;
    }
    attempt->job = entry->job;
    claim = runner->claim(runner, attempt, queue->rounds);
    if (claim == CLAIM_GRANTED) {
      Entry *passed = TAILQ_PREV(entry, EntryList, in_list);
      begin(entry, runner, attempt); /* which may add a sweep's next member to the list */
      next = passed ? TAILQ_NEXT(passed, in_list) : TAILQ_FIRST(&queue->ready);
      attempt = NULL;
    }
  }
  attempt_free(attempt);
}

static void dispatch(Queue *queue) {
  if (atomic_load(&queue->stopping))
    return;
  offer(queue, &queue->local.runner);
  if (queue->settings.remote)
    offer(queue, queue->settings.remote);
}

static void capacity_freed(void *queue) {
  dispatch(queue);
}

void entry_release(Entry *entry) {
  bool waits = *entry->job.waits_for.text;
  entry_set_phase(entry, waits ? PHASE_WAITING : PHASE_READY);
  if (waits)
    chain_await_parent(entry);
}

static void place(Entry *entry) {
  if (entry->job.combinations)
    sweep_start(entry);
  else if (*entry->job.sweep.text && entry->phase == PHASE_STORING)
    sweep_hold(entry);
  else
    entry_release(entry);
}

void entry_enqueue(Entry *entry) {
  Queue *queue = entry->queue;
  if (entry->cancel_when_stored)
    entry_finish(entry, RUN_CANCELLED);
  else
    place(entry);
  dispatch(queue);
}

void queue_cancel(Queue *queue, const char *id) {
  Entry *entry = entry_find(queue, id);
  if (!entry || entry->phase == PHASE_ENDING)
    return;
  if (entry->phase == PHASE_STORING)
    entry->cancel_when_stored = true;
  else
    entry_finish(entry, RUN_CANCELLED);
  dispatch(queue);
}

static void find_plugin_name(Entry *entry) {
  JobInput input = {0};
  if (input_load(&input, entry->queue->store, entry->job.serial))
    plugin_of_job(input.source.text, &entry->queue->settings.job, &entry->job);
  input_free(&input);
}

static bool recover(void *self, const QueuedJob *job, const RunState *state) {
  Entry *entry = entry_new(self, job, NULL);
  if (!entry)
    return false;
  entry->next.state = *state;
  if (job->isolated && entry->queue->settings.remote)
    find_plugin_name(entry);
  if (state->status == RUN_RUNNING && state->attempts >= MOST_ATTEMPTS) {
    entry_fail(entry, "interrupted in each of its %d attempts: the daemon died while it ran",
               MOST_ATTEMPTS);
    return true;
  }
  if (job->combinations && !sweep_recover(entry))
    return false;
  if (state->status == RUN_RUNNING && !job->combinations)
    entry_change_status(entry, RUN_QUEUED);
  place(entry);
  return true;
}

static bool size_libuv_pool(size_t threads) {
  char size[24];
  snprintf(size, sizeof size, "%zu", threads);
  return setenv("UV_THREADPOOL_SIZE", size, true) == 0;
}

Queue *queue_open(uv_loop_t *loop, Store *store, const QueueSettings *settings) {
  Runner *remote = settings->remote;
  size_t threads = QUEUE_THREADS + settings->workers + (remote ? remote->pool_threads : 0);
  Queue *queue = size_libuv_pool(threads) ? calloc(1, sizeof *queue) : NULL;
  if (!queue)
    return NULL;
  queue->store = store;
  queue->settings = *settings;
  if (remote) {
    remote->capacity_freed = capacity_freed;
    remote->owner = queue;
  }
  local_runner_init(&queue->local, loop, store, settings->workers, &settings->job);
  for (size_t i = 0; i < POOL_COUNT; i++)
    pool_init(&queue->pools[i], loop, pool_threads[i]);
  TAILQ_INIT(&queue->ready);
  TAILQ_INIT(&queue->active);
  uv_timer_init(loop, &queue->tick);
  queue->tick.data = queue;
  if (!records_unfinished(store, recover, queue))
    return NULL; /* not freed: the loop and the store hold parts of it */
  dispatch(queue);
  return queue;
}

void queue_stop(Queue *queue) {
  atomic_store(&queue->stopping, true);
  for (Entry *entry; (entry = TAILQ_FIRST(&queue->active));)
    requeue(entry, false);
  for (Entry *entry = TAILQ_FIRST(&queue->ready), *next; entry; entry = next) {
    next = TAILQ_NEXT(entry, in_list);
    if (entry->transient)
      entry_finish(entry, RUN_CANCELLED);
  }
}

bool queue_is_saved(const Queue *queue) {
  return queue->writes == 0;
}

bool queue_is_idle(const Queue *queue) {
  for (size_t i = 0; i < POOL_COUNT; i++)
    if (queue->pools[i].busy)
      return false;
  return queue_is_saved(queue) && !queue->local.claims;
}

void queue_free(Queue *queue) {
  for (size_t i = 0; i < BUCKETS; i++)
    for (Entry *entry = LIST_FIRST(&queue->buckets[i].entries), *next; entry; entry = next) {
      next = LIST_NEXT(entry, in_bucket);
      entry_free(entry);
    }
  free(queue);
}

Pool *queue_pool(Queue *queue, PoolKind kind) {
  return &queue->pools[kind];
}

bool queue_is_stopping(const Queue *queue) {
  return atomic_load(&queue->stopping);
}

const QueueSettings *queue_settings(const Queue *queue) {
  return &queue->settings;
}

bool queue_is_full(const Queue *queue) {
  return queue->submissions >= queue->settings.max_queue;
}

QueueStats queue_stats(const Queue *queue) {
  QueueStats stats = queue->stats;
  stats.claimed_bytes = queue->local.claimed_bytes;
  return stats;
}

void queue_list_workers(const Queue *queue, WorkerVisitor *visit, void *self) {
  queue->local.runner.list(&queue->local.runner, visit, self);
  if (queue->settings.remote)
    queue->settings.remote->list(queue->settings.remote, visit, self);
}
