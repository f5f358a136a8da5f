/* Admission: a job is checked off the loop's thread, written to disk, and only then queued. */
#ifndef QUEUE_ADMISSION_H
#define QUEUE_ADMISSION_H

#include "queue/execute.h"
#include "queue/queue.h"

typedef enum {
  ADMITTED,            /* `id` is the job, new or found by its key; or it is merely valid */
  REFUSED_JOB,         /* see `check` */
  REFUSED_KEY,         /* the idempotency key belongs to another request */
  REFUSED_FULL,        /* the queue is full */
  REFUSED_MISSING,     /* there is no such feed */
  REFUSED_STORE,       /* see `store_error` */
  REFUSED_UNAVAILABLE, /* stopping, cancelled, or out of memory */
} Admission;

typedef struct Submission Submission;
struct Submission {
  /* The caller's, and valid until `done`. */
  JobSource source;
  const char *idempotency_key; /* may be NULL */
  bool check_only;
  atomic_bool cancel;                   /* set it to stop the check; `done` is still called */
  void (*done)(Submission *submission); /* on the loop's thread, never within queue_submit() */

  Admission admission;
  JobId id;
  JobCheck check; /* the caller deletes its report */
  int store_error;
};

/* Returns false, without calling `done`, if memory ran out. */
bool queue_submit(Queue *queue, Submission *submission);

#endif
