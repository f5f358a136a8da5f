#include "queue/transient.h"

#include <stdio.h>

#include "queue/entry.h"
#include "util/owner.h"

static void conclude(Task *task) {
  Transient *job = OWNER_OF(task, Transient, task);
  if (job->status == RUN_SUCCEEDED && job->conclude)
    job->conclude(job);
}

static void concluded(Task *task) {
  Transient *job = OWNER_OF(task, Transient, task);
  job->done(job);
}

void transient_release(Transient *job) {
  if (--job->users)
    return;
  job->task = (Task){.work = conclude, .done = concluded};
  pool_add(&job->queue->pools[SHORT_IO], &job->task);
}

static void prepare(Task *task) {
  Transient *job = OWNER_OF(task, Transient, task);
  job->prepare(job);
}

static void prepared(Task *task) {
  Transient *job = OWNER_OF(task, Transient, task);
  Entry *entry = entry_find(job->queue, job->job.id.text);
  job->prepare = NULL;
  if (entry && *job->error)
    entry_fail(entry, "%s", job->error);
  else if (entry)
    entry_start_attempt(entry);
  transient_release(job);
}

void transient_begin(Entry *entry) {
  Transient *job = entry->transient;
  entry->attempt->transient = job;
  job->users += job->prepare ? 2 : 1;
  if (!job->prepare) {
    entry_start_attempt(entry);
    return;
  }
  job->task = (Task){.work = prepare, .done = prepared};
  pool_add(&job->queue->pools[SHORT_IO], &job->task);
}

void transient_end(Entry *entry, RunStatus status) {
  Transient *job = entry->transient;
  job->status = status;
  if (status == RUN_FAILED)
    snprintf(job->error, sizeof job->error, "%s",
             entry->next.error ? entry->next.error : "out of memory");
  if (status == RUN_SUCCEEDED) {
    job->result = entry->next.result;
    entry->next.result = (BlobWriter){0};
  }
  entry_free(entry);
  transient_release(job);
}

bool queue_run(Queue *queue, Transient *job) {
  job->queue = queue;
  job->users = 1;
  Entry *entry = atomic_load(&queue->stopping) ? NULL : entry_new(queue, &job->job, job);
  if (entry)
    entry_enqueue(entry);
  return entry != NULL;
}
