/* Where a job is checked: in this process, in a child, or by a worker that has its plugin. These
 * block, so they are not for the loop's thread. */
#ifndef QUEUE_CHECK_H
#define QUEUE_CHECK_H

#include "queue/execute.h"
#include "queue/queue.h"

/* Larger input is never given a quick check. */
enum { QUICK_INPUT_BYTES = 1 << 20 };

size_t source_bytes(const JobSource *source);

/* A quick check is made in this process, within limits past which its verdict is JOB_TOO_LARGE.
 * Any other has all of the memory budget and --check-timeout, and loads plugins if job->isolated.
 * Sets job->plugin. */
JobCheck check_once(Queue *queue, bool quick, QueuedJob *job, const JobSource *source,
                    const atomic_bool *cancel);
/* Tries a quick check first. Also sets job->isolated. */
JobCheck check_fully(Queue *queue, QueuedJob *job, const JobSource *source,
                     const atomic_bool *cancel);
/* Takes the priority, the memory and the timeout from an accepted job's description. */
void schedule_as_described(QueuedJob *job, const cJSON *description);

#endif
