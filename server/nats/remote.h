/* The daemon's runner for workers on other machines.
 *
 * Workers announce themselves with heartbeats. The daemon chooses a worker for each job, so that
 * order, memory and plugins are weighed in one place, and puts an order for it in the JetStream
 * work queue. That is a lease. The worker then fetches the input and reports its output one chunk
 * at a time, repeating each question until it is answered. A lease that has ended is never known
 * again, so nothing that comes late can count. All of this belongs to the loop's thread. */
#ifndef NATS_REMOTE_H
#define NATS_REMOTE_H

#include "nats/broker.h"
#include "queue/queue.h"

/* Transfers have four threads, and sending one. */
enum { TRANSFER_THREADS = 4, REMOTE_THREADS = TRANSFER_THREADS + 1 };

typedef struct Remote Remote;

/* Sets queue->remote. A worker that is silent for `worker_timeout` seconds is lost. */
Remote *remote_open(uv_loop_t *loop, const BrokerSettings *broker, size_t worker_timeout,
                    QueueSettings *queue, Buffer *error);

/* These do nothing to NULL, which is idle. */
/* After queue_stop(). */
void remote_stop(Remote *remote);
bool remote_is_idle(const Remote *remote);
/* Once it is idle, and before the loop's handles are closed. */
void remote_disconnect(Remote *remote);
/* After they are. */
void remote_free(Remote *remote);

#endif
