/* A process that runs a daemon's jobs. It keeps nothing, so it can be killed at any time. */
#ifndef NATS_WORKER_H
#define NATS_WORKER_H

#include <signal.h>

#include "nats/broker.h"

typedef struct {
  BrokerSettings broker;
  const char *name;
  const char *plugin_folder; /* may be NULL */
  size_t slots, threads, memory_bytes;
} WorkerSettings;

/* Works until one of these signals, which the caller must have blocked, then hands back its jobs.
 * Sets *threads_remain if a job would not stop, and the process must then leave by _exit(). */
bool worker_run(const WorkerSettings *settings, const sigset_t *signals, bool *threads_remain,
                Buffer *error);

#endif
