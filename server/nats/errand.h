/* A worker's side of one lease. One thread fetches the input and then carries the output to the
 * daemon, while a second runs the job. */
#ifndef NATS_ERRAND_H
#define NATS_ERRAND_H

#include "job/job.h"
#include "nats/broker.h"

/* What all the errands of a worker share. */
typedef struct {
  Broker *broker;
  const char *plugin_folder;
  size_t threads;
  atomic_int spare_cores;
} Workshop;

typedef struct Errand Errand;

/* Begins what a "run" or "check" message orders. NULL if the system refuses. */
Errand *errand_start(Workshop *workshop, const Message *order);
uint64_t errand_lease(const Errand *errand);
/* Stops the job, and reports that it has stopped. */
void errand_cancel(Errand *errand);
/* Stops the job, and says no more about it. */
void errand_drop(Errand *errand);
/* Frees it if it is over, and returns whether it was. */
bool errand_reap(Errand *errand);

#endif
