/* A job that takes its turn on the workers, local or remote, but has no record: its owner keeps
 * what it wants of the result, and asks again after a restart. */
#ifndef QUEUE_TRANSIENT_H
#define QUEUE_TRANSIENT_H

#include "queue/queue.h"

typedef struct Transient Transient;
struct Transient {
  QueuedJob job; /* its id must be no other job's; queue_cancel() takes it */
  /* Off the loop, once a worker is free for it. Sets `source`, or else `error`. May be NULL. */
  void (*prepare)(Transient *job);
  /* Off the loop, if it succeeded. May be NULL. */
  void (*conclude)(Transient *job);
  void (*done)(Transient *job); /* on the loop, when nothing uses `source` any more */
  JobSource source;

  RunStatus status;
  char error[1024];
  BlobWriter result; /* the owner closes it */

  Queue *queue;
  Task task;
  size_t users; /* its entry, its preparation and its attempts */
};

/* Returns false, without calling `done`, if the queue is stopping or memory ran out. */
bool queue_run(Queue *queue, Transient *job);

#endif
