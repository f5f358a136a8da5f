#include "nats/lease.h"

#include <stdlib.h>

#include "util/log.h"

Lease *lease_new(Remote *remote, Attempt *attempt) {
  Lease *lease = calloc(1, sizeof *lease);
  if (lease) {
    lease->remote = remote;
    lease->attempt = attempt;
    attempt->runner = lease;
  }
  return lease;
}

void lease_grant(Lease *lease, Peer *peer) {
  lease->number = ++lease->remote->last_number;
  lease->peer = peer;
  LIST_INSERT_HEAD(&lease->remote->leases, lease, link);
  if (lease->check)
    return;
  peer->state.running++;
  peer->state.claimed_bytes += lease->attempt->job.memory_bytes;
  log_line(LOG_JOBS, "name", peer->name, "lease job=%s worker=%s", lease->attempt->job.id.text,
           peer->id);
}

Lease *lease_find(Remote *remote, uint64_t number) {
  Lease *lease = LIST_FIRST(&remote->leases);
  while (lease && (lease->number != number || lease->over || !lease->started))
    lease = LIST_NEXT(lease, link);
  return lease;
}

/* The limits go with it: a method plans by its budget, and must plan as it did when checked. */
void lease_send_order(Lease *lease) {
  const QueueSettings *settings = &lease->remote->settings;
  const QueuedJob *job = &lease->attempt->job;
  Buffer order = wire_begin(lease->check ? "check" : "run");
  wire_count(&order, "lease", lease->number);
  wire_text(&order, "job", job->id.text);
  wire_count(&order, "isolated", job->isolated);
  wire_count(&order, "memory_bytes", settings->job.memory_bytes);
  wire_count(&order, "max_numbers", settings->job.max_numbers);
  wire_count(&order, "max_depth", settings->job.max_depth);
  wire_count(&order, "check_timeout", settings->check_timeout);
  wire_end_head(&order);
  Subject subject = jobs_subject(lease->remote->broker, lease->peer->id);
  remote_send(lease->remote, subject.text, &order);
}

void lease_end(Lease *lease, AttemptEnd ending) {
  if (lease->over)
    return;
  lease->over = true;
  lease->attempt->ending = ending == ATTEMPT_LOST && !lease->taken ? ATTEMPT_RETURNED : ending;
}

/* A run keeps its slot and memory until the worker says that it has stopped. */
static void stop(Lease *lease) {
  Remote *remote = lease->remote;
  if (lease->taken && !lease->stop_sent) {
    Buffer message = wire_begin("stop");
    wire_count(&message, "lease", lease->number);
    wire_end_head(&message);
    Subject subject = worker_subject(remote->broker, lease->peer->id);
    remote_send(remote, subject.text, &message);
    lease->stop_sent = true;
  }
  if (!lease->taken || lease->check || remote->stopping)
    lease_end(lease, ATTEMPT_RETURNED);
}

static void release(Lease *lease) {
  Attempt *attempt = lease->attempt;
  if (lease->peer && !lease->check) {
    lease->peer->state.running--;
    lease->peer->state.claimed_bytes -= attempt->job.memory_bytes;
    lease->peer->state.finished += attempt->ending == ATTEMPT_FINISHED;
  }
  buffer_free(&lease->line);
  buffer_free(&lease->summary);
  free(lease);
  attempt->ended(attempt);
}

void leases_collect(Remote *remote) {
  /* Ended leases are first set apart, since telling the queue makes it grant new ones. */
  LIST_HEAD(, Lease) ended = LIST_HEAD_INITIALIZER(ended);
  for (Lease *lease = LIST_FIRST(&remote->leases), *next; lease; lease = next) {
    next = LIST_NEXT(lease, link);
    if (lease->started && !lease->over && atomic_load(&lease->attempt->abandoned))
      stop(lease);
    if (lease->started && lease->over && !lease->busy) {
      LIST_REMOVE(lease, link);
      LIST_INSERT_HEAD(&ended, lease, link);
    }
  }
  for (Lease *lease = LIST_FIRST(&ended), *next; lease; lease = next) {
    next = LIST_NEXT(lease, link);
    release(lease);
  }
}
