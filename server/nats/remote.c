#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#include "nats/lease.h"
#include "util/owner.h"

enum { TICK_MILLISECONDS = 50, POLL_MILLISECONDS = 2 };
/* For a daemon that has this one's name to answer. */
enum { NAME_PROBE_MILLISECONDS = 500 };
/* A longer pause between ticks is the daemon's own, and not held against the workers. */
static const double LONGEST_TICK_SECONDS = 0.2;

typedef struct {
  Task task;
  Broker *broker;
  Subject subject;
  Buffer message;
} Outgoing;

static void send_message(Task *task) {
  Outgoing *sending = OWNER_OF(task, Outgoing, task);
  broker_send(sending->broker, sending->subject.text, &sending->message);
}

static void free_sending(Task *task) {
  Outgoing *sending = OWNER_OF(task, Outgoing, task);
  buffer_free(&sending->message);
  free(sending);
}

void remote_send(Remote *remote, const char *subject, Buffer *message) {
  Outgoing *sending = malloc(sizeof *sending);
  if (!sending) { /* the protocol allows for lost messages */
    buffer_free(message);
    return;
  }
  *sending = (Outgoing){.task = {.work = send_message, .done = free_sending},
                        .broker = remote->broker,
                        .message = *message};
  *message = (Buffer){0};
  snprintf(sending->subject.text, sizeof sending->subject.text, "%s", subject);
  pool_add(&remote->sending, &sending->task);
}

void remote_answer(Remote *remote, const Message *question, const char *kind) {
  Buffer answer = wire_begin(kind);
  wire_text(&answer, "version", ASSIM_VERSION);
  wire_end_head(&answer);
  remote_send(remote, question->reply, &answer);
}

static bool is_less_busy(const Peer *peer, const Peer *other) {
  return !other ||
         peer->state.running * other->state.slots < other->state.running * peer->state.slots;
}

static Claim claim(Runner *runner, Attempt *attempt, uint64_t round) {
  Remote *remote = OWNER_OF(runner, Remote, runner);
  const QueuedJob *job = &attempt->job;
  Peer *best = NULL;
  bool room_for_others = false;
  if (!broker_is_connected(remote->broker))
    return CLAIM_EXHAUSTED;
  /* The first pass looks for free memory. Failing that, the second reserves the workers that fit.
   */
  for (int pass = 0; pass < 2 && !best; pass++)
    for (Peer *peer = TAILQ_FIRST(&remote->peers); peer; peer = TAILQ_NEXT(peer, link)) {
      const WorkerState *state = &peer->state;
      if (state->running >= state->slots || peer->reserved_round == round)
        continue;
      if (job->memory_bytes > state->memory_bytes ||
          (*job->plugin && !peer_has_plugin(peer, job->plugin)))
        room_for_others = true;
      else if (pass == 1)
        peer->reserved_round = round;
      else if (job->memory_bytes <= state->memory_bytes - state->claimed_bytes &&
               is_less_busy(peer, best))
        best = peer;
    }
  Lease *lease = best ? lease_new(remote, attempt) : NULL;
  if (!lease)
    return room_for_others ? CLAIM_PASSED : CLAIM_EXHAUSTED;
  lease_grant(lease, best);
  return CLAIM_GRANTED;
}

static void start(Runner *runner, Attempt *attempt) {
  (void)runner;
  Lease *lease = attempt->runner;
  lease->started = true;
  if (!lease->over && !atomic_load(&attempt->abandoned))
    lease_send_order(lease);
}

static void list(const Runner *runner, WorkerVisitor *visit, void *self) {
  const Remote *remote = OWNER_OF(runner, const Remote, runner);
  for (const Peer *peer = TAILQ_FIRST(&remote->peers); peer; peer = TAILQ_NEXT(peer, link))
    visit(self, &peer->state);
}

static bool is_connected(const Runner *runner) {
  return broker_is_connected(OWNER_OF(runner, const Remote, runner)->broker);
}

/* From any thread. */
static bool post(Remote *remote, InboxItem content) {
  InboxItem *item = malloc(sizeof *item);
  if (!item)
    return false;
  *item = content;
  uv_mutex_lock(&remote->lock);
  STAILQ_INSERT_TAIL(&remote->inbox, item, link);
  uv_mutex_unlock(&remote->lock);
  uv_async_send(&remote->wake);
  return true;
}

static void receive(void *remote, Message *message) {
  if (!post(remote, (InboxItem){.message = *message}))
    message_free(message);
}

static void check_ended(Attempt *attempt) {
  uv_sem_post(&((RemoteCheck *)attempt->owner)->over);
}

/* A check takes no slot, or it would wait for a whole job. */
static void begin_check(Remote *remote, Lease *lease) {
  Attempt *attempt = lease->attempt;
  Peer *best = NULL;
  bool reachable = broker_is_connected(remote->broker) && !TAILQ_EMPTY(&remote->peers);
  for (Peer *peer = TAILQ_FIRST(&remote->peers); peer; peer = TAILQ_NEXT(peer, link))
    if (peer_has_plugin(peer, attempt->job.plugin) && (!best || peer->silence < best->silence))
      best = peer;
  if (best && reachable) {
    lease_grant(lease, best);
    start(&remote->runner, attempt);
    return;
  }
  lease->check->no_such_plugin = reachable;
  free(lease);
  check_ended(attempt);
}

/* Without a report, the client is told to try again. */
static JobCheck verdict_of(const RemoteCheck *check, const Attempt *attempt) {
  const JobOutcome *outcome = &attempt->outcome;
  if (check->no_such_plugin)
    return job_refusal(JOB_INVALID, "/model/name",
                       "neither the daemon nor any worker has the plugin \"%s\"",
                       attempt->job.plugin);
  if (attempt->ending != ATTEMPT_FINISHED || !outcome->summary)
    return (JobCheck){JOB_INVALID, NULL};
  return (JobCheck){(JobVerdict)outcome->end, json_parse(outcome->summary)};
}

static JobCheck check(Runner *runner, const QueuedJob *job, const JobSource *source,
                      const atomic_bool *cancel) {
  Remote *remote = OWNER_OF(runner, Remote, runner);
  JobCheck result = {JOB_INVALID, NULL};
  RemoteCheck check = {.source = source};
  if (uv_sem_init(&check.over, 0))
    return result;
  Attempt *attempt = attempt_new(job, NULL);
  Lease *lease = attempt ? lease_new(remote, attempt) : NULL;
  if (lease) {
    lease->check = attempt->owner = &check;
    attempt->ended = check_ended;
  }
  if (lease && post(remote, (InboxItem){.check = lease})) {
    double deadline =
        clock_seconds() + (double)remote->settings.check_timeout + remote->worker_timeout;
    for (; uv_sem_trywait(&check.over); uv_sleep(POLL_MILLISECONDS))
      if (atomic_load(cancel) || clock_seconds() > deadline)
        atomic_store(&attempt->abandoned, true);
    result = verdict_of(&check, attempt);
  } else {
    free(lease);
  }
  attempt_free(attempt);
  uv_sem_destroy(&check.over);
  return result;
}

static void handle_message(Remote *remote, Message *message) {
  if (message_is(message, "fetch") || message_is(message, "report"))
    transfer_serve(remote, message);
  else if (message_is(message, "leave"))
    peers_on_leave(remote, message);
  else if (message_is(message, "heartbeat") &&
           strcmp(json_text(message->head, "version"), ASSIM_VERSION) == 0)
    peers_on_heartbeat(remote, message);
  else /* another release might read the same job differently */
    remote_answer(remote, message, "refused");
}

static void wake(uv_async_t *handle) {
  Remote *remote = handle->data;
  uv_mutex_lock(&remote->lock);
  InboxItem *item = STAILQ_FIRST(&remote->inbox);
  STAILQ_INIT(&remote->inbox);
  uv_mutex_unlock(&remote->lock);
  for (InboxItem *next; item; item = next) {
    next = STAILQ_NEXT(item, link);
    if (item->check)
      begin_check(remote, item->check);
    else if (!remote->stopping)
      handle_message(remote, &item->message);
    message_free(&item->message);
    free(item);
  }
}

static void tick(uv_timer_t *timer) {
  Remote *remote = timer->data;
  double now = clock_seconds();
  bool connected = broker_is_connected(remote->broker);
  if (connected && !remote->was_connected) {
    for (Peer *peer = TAILQ_FIRST(&remote->peers); peer; peer = TAILQ_NEXT(peer, link))
      peer->silence = 0;
    remote->runner.capacity_freed(remote->runner.owner);
  } else if (connected) {
    peers_expire(remote, fmin(now - remote->last_tick, LONGEST_TICK_SECONDS));
  }
  remote->was_connected = connected;
  remote->last_tick = now;
  leases_collect(remote);
}

static bool name_is_taken(Broker *broker) {
  Buffer question = wire_begin("anybody");
  wire_end_head(&question);
  Message answer;
  bool taken = broker_ask(broker, &question, NAME_PROBE_MILLISECONDS, &answer);
  message_free(&answer);
  buffer_free(&question);
  return taken;
}

static bool set_up(Remote *remote, uv_loop_t *loop) {
  TAILQ_INIT(&remote->peers);
  STAILQ_INIT(&remote->inbox);
  pool_init(&remote->transfers, loop, TRANSFER_THREADS);
  pool_init(&remote->sending, loop, 1);
  remote->wake.data = remote->tick.data = remote;
  /* From a random start, so that no lease of an earlier daemon is taken for one of these. */
  if (getrandom(&remote->last_number, sizeof remote->last_number, 0) < 0)
    return false;
  remote->last_number >>= 12; /* to 52 bits, which a JSON number holds exactly */
  Subject subject = daemon_subject(remote->broker);
  return !uv_mutex_init(&remote->lock) && !uv_async_init(loop, &remote->wake, wake) &&
         !uv_timer_init(loop, &remote->tick) &&
         !uv_timer_start(&remote->tick, tick, TICK_MILLISECONDS, TICK_MILLISECONDS) &&
         broker_listen(remote->broker, &subject, receive, remote);
}

Remote *remote_open(uv_loop_t *loop, const BrokerSettings *settings, size_t worker_timeout,
                    QueueSettings *queue, Buffer *error) {
  Broker *broker = broker_open(settings, "assimd serve", error);
  if (!broker)
    return NULL;
  if (name_is_taken(broker)) {
    buffer_format(error, "another daemon is \"%s\" on this broker: choose another --nats-name",
                  settings->name);
    return NULL;
  }
  Remote *remote = malloc(sizeof *remote);
  if (!remote)
    return NULL;
  *remote = (Remote){.runner = {.claim = claim,
                                .start = start,
                                .list = list,
                                .is_connected = is_connected,
                                .check = check,
                                .pool_threads = REMOTE_THREADS},
                     .broker = broker,
                     .settings = *queue,
                     .worker_timeout = (double)worker_timeout};
  queue->remote = &remote->runner;
  return set_up(remote, loop) ? remote : NULL; /* not freed: the loop holds parts of it */
}

void remote_stop(Remote *remote) {
  if (!remote)
    return;
  remote->stopping = true;
  leases_collect(remote);
}

bool remote_is_idle(const Remote *remote) {
  return !remote || (LIST_EMPTY(&remote->leases) && !remote->sending.busy);
}

void remote_disconnect(Remote *remote) {
  if (!remote)
    return;
  broker_close(remote->broker);
  wake(&remote->wake);
}

void remote_free(Remote *remote) {
  if (!remote)
    return;
  for (Peer *peer; (peer = TAILQ_FIRST(&remote->peers));)
    peer_remove(remote, peer, ATTEMPT_RETURNED);
  uv_mutex_destroy(&remote->lock);
  free(remote);
}
