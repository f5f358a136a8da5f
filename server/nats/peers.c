/* Which workers there are. Each heartbeat lists the leases that the worker holds, and comparing
 * that with the daemon's list repairs what a lost message has left undone. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "nats/lease.h"
#include "util/log.h"

/* A worker is lost only after several heartbeats are, and a lease after two lack it: one heartbeat
 * may have been sent before the order arrived. */
enum { HEARTBEATS_A_TIMEOUT = 8, MISSES_TO_LOSE_LEASE = 2 };

static Peer *peer_find(Remote *remote, const char *id) {
  Peer *peer = TAILQ_FIRST(&remote->peers);
  while (peer && strcmp(peer->id, id) != 0)
    peer = TAILQ_NEXT(peer, link);
  return peer;
}

static Peer *peer_add(Remote *remote, const Message *heartbeat) {
  Peer *peer = calloc(1, sizeof *peer);
  if (!peer)
    return NULL;
  snprintf(peer->id, sizeof peer->id, "%s", json_text(heartbeat->head, "worker"));
  snprintf(peer->name, sizeof peer->name, "%s", json_text(heartbeat->head, "name"));
  peer->state = (WorkerState){.id = peer->id,
                              .name = peer->name,
                              .slots = message_count(heartbeat, "slots"),
                              .memory_bytes = message_count(heartbeat, "memory_bytes")};
  TAILQ_INSERT_TAIL(&remote->peers, peer, link);
  log_line(LOG_JOBS, "name", peer->name, "worker id=%s status=joined slots=%zu memory=%zu",
           peer->id, peer->state.slots, peer->state.memory_bytes);
  return peer;
}

void peer_remove(Remote *remote, Peer *peer, AttemptEnd ending) {
  for (Lease *lease = LIST_FIRST(&remote->leases); lease; lease = LIST_NEXT(lease, link))
    if (lease->peer == peer) {
      lease_end(lease, ending);
      lease->peer = NULL;
    }
  TAILQ_REMOVE(&remote->peers, peer, link);
  cJSON_Delete(peer->plugins);
  free(peer);
}

bool peer_has_plugin(const Peer *peer, const char *name) {
  const cJSON *plugin = NULL;
  cJSON_ArrayForEach (plugin, peer->plugins)
    if (cJSON_IsString(plugin) && strcmp(plugin->valuestring, name) == 0)
      return true;
  return false;
}

/* Returns whether they have changed. */
static bool learn_plugins(Peer *peer, const cJSON *plugins) {
  if (cJSON_Compare(peer->plugins, plugins, true))
    return false;
  cJSON_Delete(peer->plugins);
  peer->state.plugins = peer->plugins = cJSON_Duplicate(plugins, true);
  return true;
}

/* Lists the leases that the worker may keep. Returns whether an order seems not to have arrived. */
static bool reconcile(Remote *remote, const Peer *peer, const cJSON *held, Buffer *out) {
  bool repeated = false;
  const char *separator = "";
  for (Lease *lease = LIST_FIRST(&remote->leases); lease; lease = LIST_NEXT(lease, link)) {
    if (lease->peer != peer || !lease->started || lease->over)
      continue;
    if (!atomic_load(&lease->attempt->abandoned)) {
      buffer_format(out, "%s%llu", separator, (unsigned long long)lease->number);
      separator = ",";
    }
    lease->missed_heartbeats =
        list_has_count(held, lease->number) ? 0 : lease->missed_heartbeats + 1;
    if (lease->missed_heartbeats >= MISSES_TO_LOSE_LEASE && lease->taken) {
      lease_end(lease, ATTEMPT_LOST);
    } else if (lease->missed_heartbeats >= MISSES_TO_LOSE_LEASE) {
      lease_send_order(lease);
      repeated = true;
    }
  }
  return repeated;
}

void peers_on_heartbeat(Remote *remote, const Message *heartbeat) {
  const char *id = json_text(heartbeat->head, "worker");
  const cJSON *held = json_at(heartbeat->head, "leases");
  const cJSON *plugins = json_at(heartbeat->head, "plugins");
  if (!wire_is_name(id, WORKER_ID_SIZE - 1) || !cJSON_IsArray(held) || !cJSON_IsArray(plugins))
    return;
  Peer *peer = peer_find(remote, id);
  /* One that comes back with jobs from before must drop them first: they take up its memory. */
  if (!peer && !held->child && !remote->stopping)
    peer = peer_add(remote, heartbeat);
  Buffer answer = wire_begin("welcome");
  buffer_text(&answer, ",\"leases\":[");
  bool repeated = peer && reconcile(remote, peer, held, &answer);
  buffer_text(&answer, "]");
  wire_count(&answer, "rejoin", repeated);
  wire_count(&answer, "heartbeat_ms",
             (uint64_t)(1e3 * fmin(1, remote->worker_timeout / HEARTBEATS_A_TIMEOUT)));
  wire_end_head(&answer);
  remote_send(remote, heartbeat->reply, &answer);
  if (!peer)
    return;
  peer->silence = 0;
  if (learn_plugins(peer, plugins))
    remote->runner.capacity_freed(remote->runner.owner);
}

void peers_on_leave(Remote *remote, const Message *leave) {
  Peer *peer = peer_find(remote, json_text(leave->head, "worker"));
  if (peer) {
    log_line(LOG_JOBS, "name", peer->name, "worker id=%s status=left", peer->id);
    peer_remove(remote, peer, ATTEMPT_RETURNED);
  }
  remote_answer(remote, leave, "ok");
}

void peers_expire(Remote *remote, double seconds) {
  for (Peer *peer = TAILQ_FIRST(&remote->peers), *next; peer; peer = next) {
    next = TAILQ_NEXT(peer, link);
    peer->silence += seconds;
    if (peer->silence > remote->worker_timeout) {
      log_line(LOG_ERRORS, "name", peer->name, "worker id=%s status=lost", peer->id);
      peer_remove(remote, peer, ATTEMPT_LOST);
    }
  }
}
