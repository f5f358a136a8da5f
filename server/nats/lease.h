/* The inside of the remote runner, shared by its files. */
#ifndef NATS_LEASE_H
#define NATS_LEASE_H

#include "nats/remote.h"

/* A worker, as the daemon knows it. */
typedef struct Peer {
  char id[WORKER_ID_SIZE], name[128];
  WorkerState state;
  cJSON *plugins;
  double silence; /* seconds, not counting those in which the daemon could not have heard */
  uint64_t reserved_round; /* in which it is kept free for a job that waits for its memory */
  TAILQ_ENTRY(Peer) link;
} Peer;

/* A job to check, for which a thread of the pool waits. */
typedef struct {
  const JobSource *source;
  uv_sem_t over;
  bool no_such_plugin;
} RemoteCheck;

/* One attempt, or one check, in the hands of one worker. */
typedef struct Lease {
  Remote *remote;
  uint64_t number;
  Attempt *attempt;
  RemoteCheck *check; /* NULL for a run */
  Peer *peer;         /* NULL once that is gone */
  bool started;       /* the queue has let it begin */
  bool taken;         /* the worker has asked for its input */
  bool stop_sent, over;
  unsigned missed_heartbeats; /* heartbeats in a row that did not list it */

  /* While it is busy, these and the attempt's results belong to a thread of the pool. */
  bool busy, complete;
  Task task;
  Message question;
  Buffer answer;
  uint64_t reports; /* how many have been applied */
  Buffer line, summary;

  LIST_ENTRY(Lease) link;
} Lease;

/* From another thread: a message, or a lease for a check. */
typedef struct InboxItem {
  Message message;
  Lease *check;
  STAILQ_ENTRY(InboxItem) link;
} InboxItem;

typedef STAILQ_HEAD(Inbox, InboxItem) Inbox;

struct Remote {
  Runner runner;
  Broker *broker;
  QueueSettings settings;
  double worker_timeout, last_tick;
  bool stopping, was_connected;
  uint64_t last_number;
  TAILQ_HEAD(, Peer) peers;
  LIST_HEAD(, Lease) leases;
  Pool transfers, sending;
  uv_timer_t tick;

  uv_async_t wake;
  uv_mutex_t lock; /* guards `inbox` */
  Inbox inbox;
};

/* Sends it from another thread, and frees it. */
void remote_send(Remote *remote, const char *subject, Buffer *message);
/* Answers with a message that is only a kind. */
void remote_answer(Remote *remote, const Message *question, const char *kind);

/* lease.c */
Lease *lease_new(Remote *remote, Attempt *attempt);
void lease_grant(Lease *lease, Peer *peer);
Lease *lease_find(Remote *remote, uint64_t number);
void lease_send_order(Lease *lease);
/* Marks it as over. Only leases_collect() tells the queue, and frees it. */
void lease_end(Lease *lease, AttemptEnd ending);
/* Stops what the queue has abandoned, and hands back what is over. */
void leases_collect(Remote *remote);

/* transfer.c: answers a worker's "fetch" or "report". It may move the message. */
void transfer_serve(Remote *remote, Message *question);

/* peers.c */
void peers_on_heartbeat(Remote *remote, const Message *heartbeat);
void peers_on_leave(Remote *remote, const Message *leave);
/* Adds to each worker's silence, and drops those that are lost. */
void peers_expire(Remote *remote, double seconds);
void peer_remove(Remote *remote, Peer *peer, AttemptEnd ending);
bool peer_has_plugin(const Peer *peer, const char *name);

#endif
