/* background.from_job. As soon as a parent has succeeded, each child gets its own copy of what it
 * needs; the store refuses to delete the parent until then. */
#include <stdlib.h>
#include <string.h>

#include "queue/entry.h"
#include "result/result.h"
#include "store/records.h"
#include "util/owner.h"

typedef struct {
  Task task;
  Write write;
  Queue *queue;
  QueuedJob child;
  int64_t parent;
  BlobWriter handover;
  bool attached;
  const char *fault;
} HandoverCopy;

const char *chain_handover(Store *store, int64_t parent, ByteSink sink) {
  BlobReader result;
  if (!blob_find(store, parent, BLOB_RESULT, NULL, &result))
    return "its result could not be read";
  return result_handover(blob_source(&result), sink);
}

static void apply_handover(Write *write, Db *db) {
  HandoverCopy *copy = OWNER_OF(write, HandoverCopy, write);
  copy->attached = jobs_attach_handover(db, copy->child.serial, &copy->handover);
}

static void settle(HandoverCopy *copy) {
  Entry *entry = entry_find(copy->queue, copy->child.id.text);
  bool waiting = entry && entry->phase == PHASE_WAITING;
  if (waiting && copy->fault) {
    entry_fail(entry, "cannot start from job %s: %s", copy->child.waits_for.text, copy->fault);
  } else if (waiting) {
    entry->job.waits_for = (JobId){0};
    /* The estimate may have been made before there was a handover to count. */
    entry->job.memory_bytes += copy->handover.stored + copy->handover.tail.size;
    entry_enqueue(entry);
  }
  blob_close(&copy->handover, copy->attached);
  free(copy);
}

static void handover_stored(Write *write) {
  HandoverCopy *copy = OWNER_OF(write, HandoverCopy, write);
  copy->queue->writes--;
  settle(copy);
}

static void copy_handover(Task *task) {
  HandoverCopy *copy = OWNER_OF(task, HandoverCopy, task);
  copy->fault = chain_handover(copy->handover.store, copy->parent, blob_sink(&copy->handover));
}

static void handover_copied(Task *task) {
  HandoverCopy *copy = OWNER_OF(task, HandoverCopy, task);
  if (copy->fault) {
    settle(copy);
    return;
  }
  copy->write = (Write){.apply = apply_handover, .done = handover_stored, .retry = true};
  copy->queue->writes++;
  store_write(copy->queue->store, &copy->write);
}

static void take_handover(Entry *entry, int64_t parent) {
  HandoverCopy *copy = malloc(sizeof *copy);
  if (!copy) {
    entry_fail(entry, "out of memory");
    return;
  }
  *copy = (HandoverCopy){.task = {.work = copy_handover, .done = handover_copied},
                         .queue = entry->queue,
                         .child = entry->job,
                         .parent = parent,
                         .handover.store = entry->queue->store};
  pool_add(&entry->queue->pools[SHORT_IO], &copy->task);
}

static void parent_ended(Watch *watch) {
  chain_await_parent(OWNER_OF(watch, Entry, parent));
}

static bool blames_another_job(const char *error) {
  return strncmp(error, "its parent, job ", strlen("its parent, job ")) == 0 ||
         strncmp(error, "its ancestor, job ", strlen("its ancestor, job ")) == 0;
}

/* Names the parent and the job with which the failure began, so the cause fits at any depth. */
static void fail_with_parent(Entry *entry, const char *error) {
  for (const char *rest;
       blames_another_job(error) && (rest = strstr(error, ": ")) && blames_another_job(rest + 2);)
    error = rest + 2;
  bool inherited = blames_another_job(error);
  entry_fail(entry, "its parent, job %s, failed: %s%s", entry->job.waits_for.text,
             inherited ? "its ancestor" : "", inherited ? strchr(error, ',') : error);
}

void chain_await_parent(Entry *entry) {
  const JobId *id = &entry->job.waits_for;
  Record parent;
  if (record_find(entry->queue->store, id->text, &parent, NULL) != RECORD_FOUND) {
    entry_fail(entry, "its parent, job %s, could not be read", id->text);
  } else if (parent.status == RUN_SUCCEEDED) {
    take_handover(entry, parent.serial);
  } else if (parent.status == RUN_FAILED) {
    fail_with_parent(entry, parent.error);
  } else if (parent.status == RUN_CANCELLED) {
    entry_fail(entry, "its parent, job %s, was cancelled", id->text);
  } else {
    entry->parent.changed = parent_ended;
    queue_watch(entry->queue, &entry->parent, id, true);
  }
}
