/* Server-Sent Events. A stream is only a position in the job's stored events, so every reader sees
 * the same ones under the same ids, whenever it joins and however slowly it reads. */
#include "http/routes.h"

enum { EVENT_PIECE_BYTES = 16 << 10 };

typedef struct {
  int64_t sent;
  double heartbeat_at;
  Buffer *piece;
} EventStream;

static void count_out(Exchange *exchange) {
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

/* With every event so far sent: `done` carries the record, under the id after the last. */
static PieceEnd append_done(Exchange *exchange, EventStream *events) {
  Buffer json = {0};
  Record *record = &exchange->record;
  PieceEnd end = PIECE_MORE;
  Lookup lookup = record_find(exchange->server->store, exchange->id.text, record, &json);
  if (lookup != RECORD_FOUND) {
    end = PIECE_FAILED;
  } else if (run_has_ended(record->status) && events->sent >= record->last_event) {
    append_event(events, &(Event){record->last_event + 1, "done", json.data});
    end = PIECE_LAST;
  }
  buffer_free(&json);
  return end;
}

static void refill(Exchange *exchange) {
  Server *server = exchange->server;
  Stream *stream = &exchange->stream;
  EventStream *events = exchange->state;
  if (!events_read(server->store, exchange->record.serial, events->sent, append_event, events))
    stream->end = PIECE_FAILED;
  else if (!stream->piece.size)
    stream->end = append_done(exchange, events);
  if (stream->end != PIECE_MORE)
    return;
  double now = clock_seconds();
  if (!stream->piece.size && now >= events->heartbeat_at) {
    buffer_text(&stream->piece, ": alive\n\n");
    stream->end = request_is_abandoned(exchange) ? PIECE_LAST : PIECE_MORE;
  }
  if (stream->piece.size)
    events->heartbeat_at = now + (double)server->settings->heartbeat;
  else if (server->stopping)
    stream->end = PIECE_LAST; /* without `done`, so the client knows to come back */
  else if (events->sent >= exchange->record.last_event) /* else more came between the two reads */
    exchange_sleep(exchange, events->heartbeat_at, false, NULL);
}

void route_events(Exchange *exchange) {
  const char *resume = request_header(exchange, "Last-Event-ID");
  int64_t sent = 0;
  if (resume && *resume && !parse_count(resume, &sent)) {
    respond_problem(exchange, 400, "Last-Event-ID must be the id of an event.");
    return;
  }
  if (!request_record(exchange, NULL))
    return;
  if (run_has_ended(exchange->record.status) && sent > exchange->record.last_event) {
    respond_empty(exchange, 204); /* which tells an EventSource not to reconnect */
    return;
  }
  EventStream *events = exchange_state(exchange, sizeof *events, count_out);
  if (!events)
    return;
  *events =
      (EventStream){.sent = sent,
                    .heartbeat_at = exchange->began + (double)exchange->server->settings->heartbeat,
                    .piece = &exchange->stream.piece};
  exchange->server->event_streams++;
  response_header(exchange, "X-Accel-Buffering", "no"); /* for nginx */
  respond_streamed(exchange, "text/event-stream", refill);
}
