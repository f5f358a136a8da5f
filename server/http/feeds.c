/* The routes under /v1/feeds, but for their events. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "base/report.h"
#include "http/upload.h"

enum { DEFAULT_PAGE = 100, LARGEST_PAGE = 1000 };

static void refuse_missing(Exchange *exchange) {
  respond_problem(exchange, 404, "There is no such feed.");
}

bool request_feed(Exchange *exchange, FeedRow *row, Buffer *json) {
  Lookup lookup = feed_find(exchange->server->store, exchange->name, row, json);
  exchange->id = feed_watch_id(exchange->name);
  if (lookup == RECORD_FOUND)
    return true;
  if (json)
    buffer_free(json);
  if (lookup == RECORD_MISSING)
    refuse_missing(exchange);
  else
    respond_problem(exchange, 503, "The store cannot be read.");
  return false;
}

/* Sleeps until the feed changes, if there is time left. It wakes each second, to notice a client
 * that has gone. */
static bool keep_waiting(Exchange *exchange, Step next) {
  double now = clock_seconds();
  if (now >= exchange->wait_until || exchange->server->stopping || request_is_abandoned(exchange))
    return false;
  exchange_sleep(exchange, fmin(exchange->wait_until, now + 1), false, next);
  return true;
}

static void respond_received(Exchange *exchange) {
  const cJSON *receipt = ((Upload *)exchange->state)->submission.check.report;
  int64_t version = (int64_t)json_number(receipt, "version");
  FeedRow row;
  Buffer json = {0};
  if (!request_feed(exchange, &row, &json) ||
      (row.attempted < version && keep_waiting(exchange, respond_received))) {
    buffer_free(&json);
    return;
  }
  json.size--; /* its closing brace */
  buffer_text(&json, ",\"received\":");
  buffer_json(&json, receipt);
  buffer_text(&json, "}\n");
  if (request_is(exchange, "PUT"))
    respond(exchange, version == 1 ? 201 : 200, JSON_TYPE, &json);
  else
    respond(exchange, exchange->wait_until > 0 && row.applied >= version ? 200 : 202, JSON_TYPE,
            &json);
}

static void answer(Exchange *exchange) {
  const Submission *submission = &((Upload *)exchange->state)->submission;
  exchange_drop_body(exchange);
  if (submission->admission == REFUSED_MISSING)
    refuse_missing(exchange);
  else if (submission->admission != ADMITTED)
    upload_refuse(exchange);
  else if (request_is(exchange, "DELETE"))
    respond_empty(exchange, 204);
  else
    respond_received(exchange);
}

static void submit(Exchange *exchange) {
  Submission *submission = &((Upload *)exchange->state)->submission;
  FeedAction action = request_is(exchange, "PUT")    ? FEED_PUT
                      : request_is(exchange, "POST") ? FEED_POST
                                                     : FEED_DELETE;
  if (feeds_submit(exchange->server->feeds, action, exchange->name, submission))
    exchange_await(exchange, &submission->cancel, answer);
  else
    respond_problem(exchange, 503, "The daemon is out of memory.");
}

void route_feed_put(Exchange *exchange) {
  if (!feed_name_is_valid(exchange->name))
    respond_problem(exchange, 400,
                    "A feed's name has 1 to %d letters, digits, dots, dashes and underscores, and "
                    "begins with no dot or dash.",
                    FEED_NAME_SIZE - 1);
  else if (request_wait(exchange))
    upload_receive(exchange, NULL, submit);
}

void route_feed_data(Exchange *exchange) {
  const char *file = request_argument(exchange, "file");
  if (request_wait(exchange))
    upload_receive(exchange, file ? file : "", submit);
}

void route_feed_delete(Exchange *exchange) {
  if (upload_new(exchange))
    submit(exchange);
}

static void show_record(Exchange *exchange) {
  FeedRow row;
  Buffer json = {0};
  if (request_feed(exchange, &row, &json) &&
      !(row.attempted < row.version && keep_waiting(exchange, show_record))) {
    Path tag = report_path("%lld-%lld-%lld-%lld", (long long)row.serial, (long long)row.version,
                           (long long)row.last_event, (long long)row.base);
    buffer_text(&json, "\n");
    if (request_conditions(exchange, tag.text, json.size))
      respond(exchange, 200, JSON_TYPE, &json);
  }
  buffer_free(&json);
}

void route_feed(Exchange *exchange) {
  if (request_wait(exchange))
    show_record(exchange);
}

typedef struct {
  const char *cursor;
  int64_t limit;
} Listing;

static PieceEnd produce_page(Exchange *exchange, Buffer *piece) {
  const Listing *listing = exchange->state;
  return feeds_list(exchange->server->store, listing->cursor ? listing->cursor : "", listing->limit,
                    piece)
             ? PIECE_LAST
             : PIECE_FAILED;
}

void route_feeds(Exchange *exchange) {
  Listing *listing = exchange_state(exchange, sizeof *listing, NULL);
  if (!listing)
    return;
  *listing = (Listing){request_argument(exchange, "cursor"), DEFAULT_PAGE};
  if (request_count(exchange, "limit", 1, LARGEST_PAGE, &listing->limit))
    respond_produced(exchange, JSON_TYPE, produce_page);
}

static PieceEnd produce_scores(Exchange *exchange, Buffer *piece) {
  const Server *server = exchange->server;
  return feed_scores_json(server->store, exchange->state, &queue_settings(server->queue)->job,
                          piece)
             ? PIECE_LAST
             : PIECE_FAILED;
}

void route_feed_scores(Exchange *exchange) {
  FeedRow *row = exchange_state(exchange, sizeof *row, NULL);
  if (row && request_feed(exchange, row, NULL))
    respond_produced(exchange, JSON_TYPE, produce_scores);
}

/* The blob is chosen once, since a download that has to be measured runs its route twice. */
static bool choose_blob(Exchange *exchange, const FeedRow *row, const char *role) {
  if (blob_find(exchange->server->store, -row->serial, role, NULL, &exchange->feed_blob))
    return true;
  respond_problem(exchange, 409, "There is no result yet. %s", row->error);
  return false;
}

static bool hold_feed(Exchange *exchange, FeedRow *row) {
  if (!exchange->feed && !(exchange->feed = feed_hold(exchange->server->feeds, exchange->name))) {
    respond_problem(exchange, 503, "The daemon is out of memory.");
    return false;
  }
  return request_feed(exchange, row, NULL);
}

void route_feed_latest(Exchange *exchange) {
  FeedRow row;
  if (exchange->feed_blob.id ||
      (hold_feed(exchange, &row) && choose_blob(exchange, &row, BLOB_LATEST)))
    respond_result(exchange, &exchange->feed_blob);
}

void route_feed_request(Exchange *exchange) {
  FeedRow row;
  if (exchange->feed_blob.id ||
      (hold_feed(exchange, &row) && choose_blob(exchange, &row, BLOB_REQUEST)))
    respond_blob(exchange, &exchange->feed_blob,
                 report_path("%lld", (long long)exchange->feed_blob.id).text, JSON_TYPE);
}

static void await_result(Exchange *exchange) {
  FeedRow row;
  int64_t *wanted = exchange->state;
  if (!hold_feed(exchange, &row))
    return;
  *wanted = *wanted && *wanted < row.version ? *wanted : row.version;
  bool is_latest = row.latest_is_whole && row.applied >= *wanted;
  const char *failure = NULL;
  if (row.end < 0) {
    respond_problem(exchange, 409, "There is no result: the feed has no rows yet.");
  } else if (is_latest || row.result_version >= *wanted) {
    if (choose_blob(exchange, &row, is_latest ? BLOB_LATEST : BLOB_RESULT))
      respond_result(exchange, &exchange->feed_blob);
  } else if ((failure = feed_make_result(exchange->feed, &row, *wanted))) {
    respond_problem(exchange, 409, "There is no result: %s", failure);
  } else if (!keep_waiting(exchange, await_result)) {
    respond_problem(exchange, 503, "The result is still being made.");
  }
}

void route_feed_result(Exchange *exchange) {
  if (exchange->feed_blob.id) {
    respond_result(exchange, &exchange->feed_blob);
  } else if (exchange_state(exchange, sizeof(int64_t), NULL)) {
    exchange_wait_for(exchange, INFINITY);
    if (request_wait(exchange))
      await_result(exchange);
  }
}
