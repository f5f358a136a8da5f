#include "nats/broker.h"

#include <errno.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "nats/library.h"
#include "util/file.h"
#include "util/log.h"

enum {
  LEAST_CHUNK_BYTES = 1 << 10,
  MOST_CHUNK_BYTES = 512 << 10,
  MOST_SERVERS = 16,
  LONGEST_SECRET = 4096
};
enum {
  RECONNECT_MILLISECONDS = 200,
  PING_MILLISECONDS = 2000,
  WRITE_MILLISECONDS = 5000,
  CLOSE_MILLISECONDS = 1000
};
/* The daemon repeats an order that was not taken, so the broker need keep nothing for long. */
static const int64_t KEEP_NANOSECONDS = 60 * 1000000000LL;

struct Broker {
  char name[LONGEST_BROKER_NAME + 1];
  natsConnection *connection;
  natsSubscription *subscription;
  atomic_bool connected, given_up, closing;
  atomic_uint generation;

  pthread_mutex_t lock; /* held while the listener runs */
  BrokerListener *listener;
  void *self;
};

static void on_connected(natsConnection *connection, void *self) {
  (void)connection;
  Broker *broker = self;
  atomic_fetch_add(&broker->generation, 1);
  atomic_store(&broker->connected, true);
  log_line(LOG_JOBS, NULL, NULL, "nats connected=true");
}

static void on_disconnected(natsConnection *connection, void *self) {
  (void)connection;
  Broker *broker = self;
  if (atomic_exchange(&broker->connected, false) && !atomic_load(&broker->closing))
    log_line(LOG_ERRORS, "reason", "the connection was lost", "nats connected=false");
}

static void on_closed(natsConnection *connection, void *self) {
  (void)connection;
  Broker *broker = self;
  atomic_store(&broker->connected, false);
  atomic_store(&broker->given_up, true);
  if (!atomic_load(&broker->closing))
    log_line(LOG_ERRORS, "reason", "the broker refuses this process; restart it",
             "nats connected=false");
}

static void on_error(natsConnection *connection, natsSubscription *subscription, natsStatus status,
                     void *self) {
  (void)connection, (void)subscription, (void)self;
  log_line(LOG_ERRORS, "error", libnats.natsStatus_GetText(status), "nats");
}

/* The first line of the file; "" if there is no file. */
static bool read_secret(const char *path, char secret[LONGEST_SECRET], Buffer *error) {
  *secret = '\0';
  if (!path)
    return true;
  if (!file_read_text(path, secret, LONGEST_SECRET)) {
    buffer_format(error, "cannot read %s: %s", path, strerror(errno));
    return false;
  }
  secret[strcspn(secret, "\r\n")] = '\0';
  if (!*secret)
    buffer_format(error, "%s is empty", path);
  return *secret;
}

static bool set_credentials(natsOptions *options, const BrokerSettings *settings, Buffer *error) {
  char password[LONGEST_SECRET], token[LONGEST_SECRET], creds[LONGEST_SECRET];
  return read_secret(settings->password_file, password, error) &&
         read_secret(settings->token_file, token, error) &&
         read_secret(settings->creds_file, creds, error) &&
         (!settings->user || !libnats.natsOptions_SetUserInfo(options, settings->user, password)) &&
         (!*token || !libnats.natsOptions_SetToken(options, token)) &&
         (!*creds ||
          !libnats.natsOptions_SetUserCredentialsFromFiles(options, settings->creds_file, NULL));
}

/* Returns the value that the variable had, for the caller to free. NULL stands for none. */
static char *swap_variable(const char *name, const char *value, bool *failed) {
  const char *current = getenv(name);
  char *former = current ? strdup(current) : NULL;
  *failed |= (current && !former) || (value ? setenv(name, value, true) : unsetenv(name)) != 0;
  return former;
}

/* As it loads an authority, libnats adds OpenSSL's default ones, and it has no option against that.
 * So for that moment OpenSSL's variables make this authority the only default. */
static bool trust_only(natsOptions *options, const char *ca) {
  bool failed = false;
  char *file = swap_variable("SSL_CERT_FILE", ca, &failed);
  char *folder = swap_variable("SSL_CERT_DIR", "/dev/null", &failed);
  failed |= libnats.natsOptions_LoadCATrustedCertificates(options, ca) != NATS_OK;
  free(swap_variable("SSL_CERT_FILE", file, &failed));
  free(swap_variable("SSL_CERT_DIR", folder, &failed));
  free(file);
  free(folder);
  return !failed;
}

static bool set_tls(natsOptions *options, const BrokerSettings *settings, Buffer *error) {
  const char *ca = settings->ca_file, *certificate = settings->certificate_file;
  if (!ca && !certificate && !strcasestr(settings->url, "tls://"))
    return true;
  if (ca && !trust_only(options, ca))
    buffer_format(error, "cannot load the certificates in %s", ca);
  else if (certificate &&
           libnats.natsOptions_LoadCertificatesChain(options, certificate, settings->key_file))
    buffer_format(error, "cannot load the certificate %s with the key %s", certificate,
                  settings->key_file);
  return !error->size && !libnats.natsOptions_SetSecure(options, true);
}

static bool set_servers(natsOptions *options, const char *urls, Buffer *error) {
  const char *servers[MOST_SERVERS];
  int count = 0;
  char *copy = strdup(urls), *rest = copy;
  while (rest && count < MOST_SERVERS)
    servers[count++] = strsep(&rest, ",");
  if (rest)
    buffer_format(error, "--nats takes at most %d URLs", MOST_SERVERS);
  bool set = copy && !rest && !libnats.natsOptions_SetServers(options, servers, count);
  free(copy);
  return set;
}

static bool set_behaviour(natsOptions *options, Broker *broker, const char *role) {
  return !libnats.natsOptions_SetName(options, role) &&
         !libnats.natsOptions_SetMaxReconnect(options, -1) &&
         !libnats.natsOptions_SetReconnectWait(options, RECONNECT_MILLISECONDS) &&
         !libnats.natsOptions_SetPingInterval(options, PING_MILLISECONDS) &&
         !libnats.natsOptions_SetWriteDeadline(options, WRITE_MILLISECONDS) &&
         !libnats.natsOptions_SetSendAsap(options, true) &&
         !libnats.natsOptions_SetFailRequestsOnDisconnect(options, true) &&
         !libnats.natsOptions_SetDisconnectedCB(options, on_disconnected, broker) &&
         !libnats.natsOptions_SetReconnectedCB(options, on_connected, broker) &&
         !libnats.natsOptions_SetClosedCB(options, on_closed, broker) &&
         !libnats.natsOptions_SetErrorHandler(options, on_error, broker);
}

static bool connect_broker(Broker *broker, natsOptions *options, Buffer *error) {
  natsStatus status = libnats.natsConnection_Connect(&broker->connection, options);
  if (status == NATS_NO_SERVER || status == NATS_TIMEOUT) {
    log_line(LOG_ERRORS, "reason", "no broker answers yet; still trying", "nats connected=false");
    libnats.natsOptions_SetRetryOnFailedConnect(options, true, on_connected, broker);
    status = libnats.natsConnection_Connect(&broker->connection, options);
  }
  if (status == NATS_OK)
    on_connected(broker->connection, broker);
  if (status == NATS_OK || status == NATS_NOT_YET_CONNECTED)
    return true;
  /* Other details may quote the URL, with its password. */
  const char *detail = status == NATS_SSL_ERROR ? libnats.nats_GetLastError(NULL) : NULL;
  buffer_format(error, "cannot connect to NATS: %s",
                detail ? detail : libnats.natsStatus_GetText(status));
  return false;
}

Broker *broker_open(const BrokerSettings *settings, const char *role, Buffer *error) {
  if (!nats_library_load()) {
    buffer_format(error, "--nats needs libnats %d.%d, which is not installed", NATS_VERSION_MAJOR,
                  NATS_VERSION_MINOR);
    return NULL;
  }
  Broker *broker = malloc(sizeof *broker);
  if (!broker)
    return NULL;
  *broker = (Broker){.lock = PTHREAD_MUTEX_INITIALIZER};
  snprintf(broker->name, sizeof broker->name, "%s", settings->name);
  natsOptions *options = NULL;
  bool opened = !libnats.natsOptions_Create(&options) &&
                set_servers(options, settings->url, error) &&
                set_credentials(options, settings, error) && set_tls(options, settings, error) &&
                set_behaviour(options, broker, role) && connect_broker(broker, options, error);
  libnats.natsOptions_Destroy(options);
  if (!opened)
    broker_close(broker);
  return opened ? broker : NULL;
}

void broker_close(Broker *broker) {
  pthread_mutex_lock(&broker->lock);
  atomic_store(&broker->closing, true);
  pthread_mutex_unlock(&broker->lock);
  libnats.natsSubscription_Destroy(broker->subscription);
  libnats.natsConnection_Destroy(broker->connection);
  if (libnats.nats_CloseAndWait(CLOSE_MILLISECONDS) == NATS_OK) /* else a callback may still come */
    free(broker);
}

bool broker_is_connected(const Broker *broker) {
  return atomic_load(&broker->connected);
}

bool broker_has_given_up(const Broker *broker) {
  return atomic_load(&broker->given_up);
}

unsigned broker_generation(const Broker *broker) {
  return atomic_load(&broker->generation);
}

size_t broker_chunk_bytes(Broker *broker) {
  size_t half = (size_t)libnats.natsConnection_GetMaxPayload(broker->connection) / 2;
  return size_max(size_min(half, MOST_CHUNK_BYTES), LEAST_CHUNK_BYTES);
}

static Subject subject_of(const Broker *broker, const char *kind, const char *last) {
  Subject subject;
  snprintf(subject.text, sizeof subject.text, "assimd.%s.%s%s", broker->name, kind, last);
  return subject;
}

Subject daemon_subject(const Broker *broker) {
  return subject_of(broker, "daemon", "");
}

Subject worker_subject(const Broker *broker, const char *worker) {
  return subject_of(broker, "worker.", worker);
}

Subject jobs_subject(const Broker *broker, const char *worker) {
  return subject_of(broker, "jobs.", worker);
}

static void take_message(Message *message, natsMsg *raw) {
  const char *reply = libnats.natsMsg_GetReply(raw);
  *message = (Message){0};
  snprintf(message->reply, sizeof message->reply, "%s", reply ? reply : "");
  if (libnats.natsMsg_GetDataLength(raw) > 0)
    message_read(message,
                 (Bytes){libnats.natsMsg_GetData(raw), (size_t)libnats.natsMsg_GetDataLength(raw)});
  libnats.natsMsg_Destroy(raw);
}

static void on_message(natsConnection *connection, natsSubscription *subscription, natsMsg *raw,
                       void *self) {
  (void)subscription;
  Broker *broker = self;
  const char *reply = libnats.natsMsg_GetReply(raw);
  /* Acknowledged at once: the daemon, not the broker, decides when a job moves to another worker.
   */
  if (reply && strncmp(reply, "$JS.ACK.", strlen("$JS.ACK.")) == 0)
    libnats.natsConnection_Publish(connection, reply, "+ACK", 4);
  Message message;
  take_message(&message, raw);
  pthread_mutex_lock(&broker->lock);
  if (atomic_load(&broker->closing))
    message_free(&message);
  else
    broker->listener(broker->self, &message);
  pthread_mutex_unlock(&broker->lock);
}

bool broker_listen(Broker *broker, const Subject *subject, BrokerListener *listener, void *self) {
  broker->listener = listener;
  broker->self = self;
  return !libnats.natsConnection_Subscribe(&broker->subscription, broker->connection, subject->text,
                                           on_message, broker);
}

void broker_send(Broker *broker, const char *subject, const Buffer *message) {
  if (broker_is_connected(broker) && *subject && !message->failed)
    libnats.natsConnection_Publish(broker->connection, subject, message->data, (int)message->size);
}

bool broker_ask(Broker *broker, const Buffer *question, int milliseconds, Message *answer) {
  natsMsg *raw = NULL;
  Subject subject = daemon_subject(broker);
  *answer = (Message){0};
  if (!broker_is_connected(broker) || question->failed ||
      libnats.natsConnection_Request(&raw, broker->connection, subject.text, question->data,
                                     (int)question->size, milliseconds))
    return false;
  take_message(answer, raw);
  return true;
}

const char *broker_join_queue(Broker *broker, const char *worker) {
  char name[LONGEST_BROKER_NAME + 8];
  snprintf(name, sizeof name, "assimd_%s", broker->name);
  Subject all = jobs_subject(broker, "*"), own = jobs_subject(broker, worker),
          inbox = worker_subject(broker, worker);
  jsStreamConfig stream;
  libnats.jsStreamConfig_Init(&stream);
  stream.Name = name;
  stream.Subjects = (const char *[]){all.text};
  stream.SubjectsLen = 1;
  stream.Retention = js_WorkQueuePolicy;
  stream.Storage = js_MemoryStorage;
  stream.MaxAge = KEEP_NANOSECONDS;
  jsConsumerConfig consumer;
  libnats.jsConsumerConfig_Init(&consumer);
  consumer.Durable = worker;
  consumer.FilterSubject = own.text;
  consumer.DeliverSubject = inbox.text;
  consumer.AckPolicy = js_AckExplicit;
  consumer.InactiveThreshold = KEEP_NANOSECONDS;

  jsCtx *context = NULL;
  jsErrCode code = 0;
  natsStatus status = libnats.natsConnection_JetStream(&context, broker->connection, NULL);
  if (!status)
    status = libnats.js_AddStream(NULL, context, &stream, NULL, &code);
  if (!status || code == JSStreamNameExistErr)
    status = libnats.js_AddConsumer(NULL, context, name, &consumer, NULL, &code);
  libnats.jsCtx_Destroy(context);
  if (!status || code == JSConsumerNameExistErr)
    return NULL;
  if (status == NATS_NO_RESPONDERS || code == JSNotEnabledErr || code == JSNotEnabledForAccountErr)
    return "the broker has no JetStream: start it with --jetstream";
  const char *detail = libnats.nats_GetLastError(NULL);
  return detail ? detail : libnats.natsStatus_GetText(status);
}
