/* A sweep is a job that never runs: it waits for its members, which are ordinary jobs, and then
 * lists their summaries. It offers one member at a time, each behind the jobs that are waiting by
 * then, so it fills idle workers and keeps no other job from its turn. */
#include "result/sweep.h"

#include <stdlib.h>

#include "queue/entry.h"
#include "store/records.h"
#include "util/owner.h"
#include "util/timestamp.h"

typedef struct {
  Task task;
  Queue *queue;
  JobId id;
  double seconds;
  BlobWriter result;
  char *summary;
  const char *fault;
} Tabulation;

static void add_member(void *table, const SweepMember *member) {
  sweep_table_add(table, &(SweepEntry){.values = member->values,
                                       .summary = member->summary,
                                       .status = member->status,
                                       .id = member->id,
                                       .error = member->error});
}

static void tabulate(Task *task) {
  Tabulation *work = OWNER_OF(task, Tabulation, task);
  SweepTable table = sweep_table_open(blob_sink(&work->result), NULL);
  table.broken |= !records_of_sweep(work->queue->store, work->id.text, add_member, &table);
  work->fault = sweep_table_finish(&table, work->seconds, &work->summary);
}

static void tabulated(Task *task) {
  Tabulation *work = OWNER_OF(task, Tabulation, task);
  Entry *sweep = entry_find(work->queue, work->id.text);
  if (sweep && sweep->phase == PHASE_SWEEPING && work->fault)
    entry_fail(sweep, "%s", work->fault);
  else if (sweep && sweep->phase == PHASE_SWEEPING)
    entry_succeed(sweep, &work->summary, &work->result);
  blob_close(&work->result, false);
  free(work->summary);
  free(work);
}

static double seconds_of(const Entry *sweep) {
  int64_t started_at = sweep->next.state.started_at;
  return started_at ? (double)(timestamp_now() - started_at) / 1000 : 0;
}

static void finish_if_complete(Entry *sweep) {
  if (sweep->members.ended < (size_t)sweep->job.combinations)
    return;
  Tabulation *work = malloc(sizeof *work);
  if (!work) {
    entry_fail(sweep, "out of memory");
    return;
  }
  *work = (Tabulation){.task = {.work = tabulate, .done = tabulated},
                       .queue = sweep->queue,
                       .id = sweep->job.id,
                       .seconds = seconds_of(sweep),
                       .result.store = sweep->queue->store};
  pool_add(&sweep->queue->pools[SHORT_IO], &work->task);
}

static void offer_next(Entry *sweep) {
  Entry *member = TAILQ_FIRST(&sweep->members.held);
  if (sweep->phase != PHASE_SWEEPING || sweep->members.offered || !member)
    return;
  sweep->members.offered = member;
  member->turn = ++sweep->queue->turns;
  entry_release(member);
}

static void count_member(void *self, const SweepMember *member) {
  Entry *sweep = self;
  RunStatus status = RUN_QUEUED;
  run_status_parse(member->status, &status);
  sweep->members.ended += run_has_ended(status);
  sweep->members.succeeded += status == RUN_SUCCEEDED;
}

bool sweep_recover(Entry *sweep) {
  return records_of_sweep(sweep->queue->store, sweep->job.id.text, count_member, sweep);
}

void sweep_start(Entry *sweep) {
  entry_set_phase(sweep, PHASE_SWEEPING);
  offer_next(sweep);
  finish_if_complete(sweep);
}

Entry *sweep_of(const Entry *member) {
  return *member->job.sweep.text ? entry_find(member->queue, member->job.sweep.text) : NULL;
}

void sweep_hold(Entry *member) {
  Entry *sweep = sweep_of(member);
  if (!sweep) { /* its cancellation reached the disk, and this one's did not */
    entry_finish(member, RUN_CANCELLED);
    return;
  }
  entry_set_phase(member, PHASE_HELD);
  offer_next(sweep);
}

static Entry *pass_turn(const Entry *member) {
  Entry *sweep = sweep_of(member);
  if (!sweep || sweep->phase != PHASE_SWEEPING)
    return NULL;
  if (sweep->members.offered == member)
    sweep->members.offered = NULL;
  offer_next(sweep);
  return sweep;
}

void sweep_member_began(const Entry *member) {
  Entry *sweep = pass_turn(member);
  if (sweep && sweep->next.state.status == RUN_QUEUED) {
    sweep->next.state.attempts = 1;
    entry_change_status(sweep, RUN_RUNNING);
  }
}

void sweep_member_ended(const Entry *member, RunStatus status) {
  Entry *sweep = pass_turn(member);
  if (!sweep)
    return;
  size_t ended = ++sweep->members.ended;
  size_t succeeded = sweep->members.succeeded += status == RUN_SUCCEEDED;
  Path line = report_path("{\"iteration\":%zu,\"combinations\":%lld,\"succeeded\":%zu,"
                          "\"failed\":%zu,\"seconds\":%.3f}",
                          ended, (long long)sweep->job.combinations, succeeded, ended - succeeded,
                          seconds_of(sweep));
  events_add_iteration(&sweep->next.events, line.text);
  entry_save(sweep);
  finish_if_complete(sweep);
}

void sweep_cancel_members(Entry *sweep) {
  for (size_t i = 0; i < BUCKETS; i++)
    for (Entry *entry = LIST_FIRST(&sweep->queue->buckets[i].entries); entry;
         entry = LIST_NEXT(entry, in_bucket))
      if (entry->phase != PHASE_ENDING && sweep_of(entry) == sweep)
        entry_finish(entry, RUN_CANCELLED);
}
