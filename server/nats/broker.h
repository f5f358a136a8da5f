/* The connection to NATS, which reconnects by itself. Any thread may use it, but a call can block
 * for seconds while the broker is in trouble, so never the daemon's loop. */
#ifndef NATS_BROKER_H
#define NATS_BROKER_H

#include "nats/wire.h"

enum { LONGEST_BROKER_NAME = 48, BROKER_THREADS = 8 /* the most that libnats starts */ };

/* All but `url` and `name` may be NULL. */
typedef struct {
  const char *url;  /* one, or several separated by commas; may hold a secret */
  const char *name; /* of the daemon, among those that share the broker */
  const char *user, *password_file, *token_file, *creds_file;
  const char *ca_file, *certificate_file, *key_file;
} BrokerSettings;

typedef struct {
  char text[128];
} Subject;

typedef struct Broker Broker;

/* A broker that refuses is an error. One that is not there yet is waited for in the background. */
Broker *broker_open(const BrokerSettings *settings, const char *role, Buffer *error);
/* Once this returns, the listener is not called again. */
void broker_close(Broker *broker);

bool broker_is_connected(const Broker *broker);
/* Whether libnats has stopped trying, as when the credentials are no longer accepted. */
bool broker_has_given_up(const Broker *broker);
/* Grows with each new connection, after which the broker may have forgotten everything. */
unsigned broker_generation(const Broker *broker);
/* The most bytes for the body of one message. */
size_t broker_chunk_bytes(Broker *broker);

Subject daemon_subject(const Broker *broker);
/* Where a worker listens, and where its jobs enter the work queue. */
Subject worker_subject(const Broker *broker, const char *worker);
Subject jobs_subject(const Broker *broker, const char *worker);

/* The listener runs on a thread of libnats, and must free the message or move it. One a broker. */
typedef void BrokerListener(void *self, Message *message);
bool broker_listen(Broker *broker, const Subject *subject, BrokerListener *listener, void *self);
/* Without any promise of delivery. */
void broker_send(Broker *broker, const char *subject, const Buffer *message);
/* Returns whether the daemon answered in time. */
bool broker_ask(Broker *broker, const Buffer *question, int milliseconds, Message *answer);
/* Makes the work queue, and the consumer that delivers this worker's jobs to its subject, unless
 * they exist. Returns NULL, or what went wrong. */
const char *broker_join_queue(Broker *broker, const char *worker);

#endif
