/* Server-Sent Events. A stream is only a position in the stored events, so every reader sees
 * the same ones under the same ids, whenever it joins and however slowly it reads. */
#include "http/routes.h"
#include "util/owner.h"

enum { EVENT_PIECE_BYTES = 16 << 10 };

typedef struct {
  int64_t sent;
  double heartbeat_at;
  Buffer *piece;
  int64_t feed; /* its serial, or 0 for a job */
} EventStream;

static void end_stream(Exchange *exchange) {
  exchange->server->event_streams--;
}

static bool append_event(void *self, const Event *event) {
  EventStream *events = self;
  buffer_format(events->piece, "id: %lld\nevent: %s\ndata: ", (long long)event->number,
                event->kind);
  buffer_text(events->piece, event->data);
  buffer_text(events->piece, "\n\n");
  events->sent = event->number;
  return events->piece->size < EVENT_PIECE_BYTES;
}

/* It carries the record, under the id after the last. */
static PieceEnd append_done(Exchange *exchange) {
  Buffer json = {0};
  Record *record = &exchange->record;
  bool found =
      record_find(exchange->server->store, exchange->id.text, record, &json) == RECORD_FOUND;
  if (found)
    append_event(exchange->state, &(Event){record->last_event + 1, "done", json.data});
  buffer_free(&json);
  return found ? PIECE_LAST : PIECE_FAILED;
}

static void read_events(Exchange *exchange) {
  EventStream *events = exchange->state;
  Server *server = exchange->server;
  if (events->feed
          ? !feed_events_read(server->store, events->feed, events->sent, append_event, events)
          : !events_read(server->store, exchange->record.serial, events->sent, append_event,
                         events))
    exchange->stream.end = PIECE_FAILED;
  if (events->piece->size)
    events->heartbeat_at = clock_seconds() + (double)server->settings->heartbeat;
}

static void schedule_read(Exchange *exchange) {
  exchange_offload_to(exchange, queue_pool(exchange->server->queue, EVENT_READS), read_events,
                      NULL);
}

/* Queues the read without resuming: to resume every stream of a job at once would stall the loop.
 */
static void job_changed(Watch *watch) {
  schedule_read(OWNER_OF(watch, Exchange, watch));
}

static void await_event(Exchange *exchange) {
  EventStream *events = exchange->state;
  double now = clock_seconds();
  if (now < events->heartbeat_at) {
    exchange_sleep(exchange, events->heartbeat_at, false, NULL);
    exchange->watch.changed = job_changed;
    return;
  }
  buffer_text(events->piece, ": alive\n\n");
  events->heartbeat_at = now + (double)exchange->server->settings->heartbeat;
  if (request_is_abandoned(exchange))
    exchange->stream.end = PIECE_LAST;
}

/* The record is read here, on the loop, so that no event can slip in before the sleep begins. */
static void refill(Exchange *exchange) {
  const EventStream *events = exchange->state;
  Record *record = &exchange->record;
  if (record_find(exchange->server->store, exchange->id.text, record, NULL) != RECORD_FOUND)
    exchange->stream.end = PIECE_FAILED;
  else if (exchange->server->stopping)
    exchange->stream.end = PIECE_LAST; /* without `done`, so the client knows to come back */
  else if (events->sent < record->last_event)
    schedule_read(exchange);
  else if (run_has_ended(record->status))
    exchange->stream.end = append_done(exchange);
  else
    await_event(exchange);
}

/* A feed's stream ends only with the feed or the daemon. */
static void refill_from_feed(Exchange *exchange) {
  const EventStream *events = exchange->state;
  FeedRow row;
  if (feed_find(exchange->server->store, exchange->name, &row, NULL) != RECORD_FOUND ||
      row.serial != events->feed || exchange->server->stopping)
    exchange->stream.end = PIECE_LAST;
  else if (events->sent < row.last_event)
    schedule_read(exchange);
  else
    await_event(exchange);
}

static bool request_last_event(Exchange *exchange, int64_t *sent) {
  const char *resume = request_header(exchange, "Last-Event-ID");
  bool good = !resume || !*resume || parse_count(resume, sent);
  if (!good)
    respond_problem(exchange, 400, "Last-Event-ID must be the id of an event.");
  return good;
}

static void open_stream(Exchange *exchange, int64_t sent, int64_t feed) {
  if (!run_has_ended(exchange->record.status) && !server_can_long_poll(exchange->server)) {
    respond_problem(exchange, 503, "Streams and waits have their share of --max-connections.");
    return;
  }
  EventStream *events = exchange_state(exchange, sizeof *events, end_stream);
  if (!events)
    return;
  *events =
      (EventStream){.sent = sent,
                    .heartbeat_at = exchange->began + (double)exchange->server->settings->heartbeat,
                    .piece = &exchange->stream.piece,
                    .feed = feed};
  exchange->server->event_streams++;
  response_header(exchange, "X-Accel-Buffering", "no"); /* for nginx */
  respond_streamed(exchange, "text/event-stream", feed ? refill_from_feed : refill);
}

void route_events(Exchange *exchange) {
  int64_t sent = 0;
  if (!request_last_event(exchange, &sent) || !request_record(exchange, NULL))
    return;
  if (run_has_ended(exchange->record.status) && sent > exchange->record.last_event)
    respond_empty(exchange, 204); /* which tells an EventSource not to reconnect */
  else
    open_stream(exchange, sent, 0);
}

void route_feed_events(Exchange *exchange) {
  int64_t sent = 0;
  FeedRow row;
  /* An id past the last is of an earlier feed with this name. */
  if (request_last_event(exchange, &sent) && request_feed(exchange, &row, NULL))
    open_stream(exchange, sent > row.last_event ? 0 : sent, row.serial);
}
