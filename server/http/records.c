/* Job records: reading, waiting for, listing, cancelling and deleting. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "http/routes.h"
#include "util/log.h"
#include "util/owner.h"

enum { DEFAULT_PAGE = 50, LARGEST_PAGE = 1000 };

/* How long a cancellation or a deletion waits for the queue. */
static const double QUEUE_WAIT_SECONDS = 10;

/* Sleeps if the job has not ended and there is time left. It wakes each second, to notice a client
 * that has gone. */
static bool keep_waiting(Exchange *exchange, Step next) {
  double now = clock_seconds();
  if (run_has_ended(exchange->record.status) || now >= exchange->wait_until ||
      exchange->server->stopping || request_is_abandoned(exchange))
    return false;
  exchange_sleep(exchange, fmin(exchange->wait_until, now + 1), true, next);
  return true;
}

static bool includes_result(const Exchange *exchange) {
  const char *wanted = request_argument(exchange, "result");
  return exchange->wait_until > 0 && exchange->record.status == RUN_SUCCEEDED &&
         !(wanted && strcmp(wanted, "false") == 0);
}

static void respond_record(Exchange *exchange, unsigned status, Buffer *record) {
  if (includes_result(exchange)) {
    respond_record_with_result(exchange, record);
    return;
  }
  buffer_text(record, "\n");
  respond(exchange, status, JSON_TYPE, record);
}

void respond_submitted(Exchange *exchange) {
  Buffer record = {0};
  if (request_record(exchange, &record) && !keep_waiting(exchange, respond_submitted)) {
    bool waited_out = exchange->wait_until > 0 && run_has_ended(exchange->record.status);
    respond_record(exchange, waited_out ? 200 : 202, &record);
  }
  buffer_free(&record);
}

/* The tag is the job's last event, with an "r" if the result is included. */
static bool record_conditions(Exchange *exchange, bool with_result, uint64_t length) {
  char tag[sizeof exchange->tag];
  snprintf(tag, sizeof tag, "%lld%s", (long long)exchange->record.last_event,
           with_result ? "r" : "");
  return request_conditions(exchange, tag, with_result ? UNKNOWN_LENGTH : length);
}

/* A change to a job may depend on either tag of its record. */
static bool may_change(Exchange *exchange) {
  const char *wanted = request_header(exchange, "If-Match");
  return record_conditions(exchange, wanted && strstr(wanted, "r\""), UNKNOWN_LENGTH);
}

static void show_record(Exchange *exchange) {
  Buffer record = {0};
  if (request_record(exchange, &record) && !keep_waiting(exchange, show_record) &&
      record_conditions(exchange, includes_result(exchange), record.size + strlen("\n")))
    respond_record(exchange, 200, &record);
  buffer_free(&record);
}

void route_record(Exchange *exchange) {
  if (request_wait(exchange))
    show_record(exchange);
}

typedef struct {
  RecordFilter filter;
  bool bad_label;
} Listing;

static enum MHD_Result take_label(void *self, enum MHD_ValueKind kind, const char *name,
                                  const char *value) {
  (void)kind;
  Listing *listing = self;
  RecordFilter *filter = &listing->filter;
  if (strcmp(name, "label") != 0)
    return MHD_YES;
  if (!value || !strchr(value, ':') || filter->label_count == MOST_FILTER_LABELS)
    listing->bad_label = true;
  else
    filter->labels[filter->label_count++] = value;
  return MHD_YES;
}

static PieceEnd produce_page(Exchange *exchange, Buffer *piece) {
  const Listing *listing = exchange->state;
  return records_list(exchange->server->store, &listing->filter, piece) ? PIECE_LAST : PIECE_FAILED;
}

void route_list(Exchange *exchange) {
  Listing *listing = exchange_state(exchange, sizeof *listing, NULL);
  if (!listing)
    return;
  RecordFilter *filter = &listing->filter;
  *filter = (RecordFilter){.status = request_argument(exchange, "status"),
                           .sweep = request_argument(exchange, "sweep"),
                           .before = INT64_MAX,
                           .limit = DEFAULT_PAGE};
  MHD_get_connection_values(exchange->connection, MHD_GET_ARGUMENT_KIND, take_label, listing);
  const char *cursor = request_argument(exchange, "cursor");
  RunStatus status;
  if (filter->status && !run_status_parse(filter->status, &status))
    respond_problem(exchange, 400,
                    "status must be queued, running, succeeded, failed or cancelled.");
  else if (listing->bad_label)
    respond_problem(exchange, 400, "label must be KEY:VALUE, at most %d times.",
                    MOST_FILTER_LABELS);
  else if (filter->sweep && filter->label_count)
    respond_problem(exchange, 400, "A sweep's members cannot be listed by label.");
  else if (cursor && !parse_count(cursor, &filter->before))
    respond_problem(exchange, 400, "cursor must be the `next` of an earlier page.");
  else if (request_count(exchange, "limit", 1, LARGEST_PAGE, &filter->limit))
    respond_produced(exchange, JSON_TYPE, produce_page);
}

/* The answer waits until the cancellation is on disk. */
static void confirm_cancel(Exchange *exchange) {
  Buffer record = {0};
  if (!request_record(exchange, &record))
    return;
  RunStatus status = exchange->record.status;
  int error = store_error(exchange->server->store);
  if (status == RUN_CANCELLED)
    respond_record(exchange, 200, &record);
  else if (run_has_ended(status))
    respond_problem(exchange, 409, "The job has already %s.", run_status_name(status));
  else if (error && clock_seconds() > exchange->began + 1) /* the disk's reserve may serve */
    respond_store_error(exchange, error);
  else if (!keep_waiting(exchange, confirm_cancel))
    respond_problem(exchange, 503, "The job is stopping, but that is not on disk yet.");
  buffer_free(&record);
}

void route_cancel(Exchange *exchange) {
  if (!request_record(exchange, NULL) || !may_change(exchange))
    return;
  queue_cancel(exchange->server->queue, exchange->id.text);
  exchange->wait_until = clock_seconds() + QUEUE_WAIT_SECONDS;
  confirm_cancel(exchange);
}

typedef struct {
  Write write;
  Exchange *exchange;
  bool deleted;
} Deletion;

static void apply_deletion(Write *write, Db *db) {
  Deletion *deletion = OWNER_OF(write, Deletion, write);
  deletion->deleted =
      jobs_delete(db, deletion->exchange->record.serial, deletion->exchange->id.text);
}

static void deletion_done(Write *write) {
  exchange_resume(OWNER_OF(write, Deletion, write)->exchange);
}

static void confirm_deletion(Exchange *exchange) {
  const Deletion *deletion = exchange->state;
  double now = clock_seconds();
  if (deletion->write.error) {
    respond_store_error(exchange, deletion->write.error);
  } else if (deletion->deleted) {
    log_line(LOG_JOBS, NULL, NULL, "job id=%s deleted=true", exchange->id.text);
    store_collect(exchange->server->store);
    respond_empty(exchange, 204);
  } else if (now < exchange->began + QUEUE_WAIT_SECONDS && !exchange->server->stopping) {
    exchange_sleep(exchange, now, true,
                   route_delete); /* a 404, if another request has deleted it */
  } else {
    respond_problem(exchange, 503, "The job is still handing its result to jobs that follow it.");
  }
}

void route_delete(Exchange *exchange) {
  if (!request_record(exchange, NULL))
    return;
  if (*exchange->record.sweep.text) {
    respond_problem(exchange, 409, "The job is a member of the sweep %s: delete that.",
                    exchange->record.sweep.text);
    return;
  }
  if (!run_has_ended(exchange->record.status)) {
    respond_problem(exchange, 409, "The job is %s: cancel it first.",
                    run_status_name(exchange->record.status));
    return;
  }
  Deletion *deletion =
      may_change(exchange) ? exchange_state(exchange, sizeof *deletion, NULL) : NULL;
  if (!deletion)
    return;
  *deletion =
      (Deletion){.write = {.apply = apply_deletion, .done = deletion_done}, .exchange = exchange};
  exchange_pause(exchange, confirm_deletion);
  store_write(exchange->server->store, &deletion->write);
}
