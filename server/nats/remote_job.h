/* A worker's side of one lease. One thread fetches the input and then carries the output to the
 * daemon, while a second runs the job. */
#ifndef NATS_REMOTE_JOB_H
#define NATS_REMOTE_JOB_H

#include "nats/worker.h"

enum { REMOTE_JOB_THREADS = 2 };

typedef struct RemoteJob RemoteJob;

/* Begins what a "run" or "check" message orders. NULL if the system refuses. */
RemoteJob *remote_job_start(Broker *broker, const WorkerSettings *worker, const Message *order);
uint64_t remote_job_lease(const RemoteJob *job);
/* Stops the job, and reports that it has stopped. */
void remote_job_cancel(RemoteJob *job);
/* Stops the job, and says no more about it. */
void remote_job_drop(RemoteJob *job);
/* Frees it if it is over, and returns whether it was. */
bool remote_job_reap(RemoteJob *job);

#endif
