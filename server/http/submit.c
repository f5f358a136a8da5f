/* POST /v1/jobs and /v1/validate. */
#include <string.h>

#include "http/upload.h"

enum { LONGEST_KEY = 255 };

static void refuse_full(Exchange *exchange) {
  respond_problem(exchange, 429, "The queue is full, with %zu jobs waiting (--max-queue).",
                  queue_stats(exchange->server->queue).queued);
}

static void respond_valid(Exchange *exchange, cJSON *description) {
  Buffer body = {0};
  body.failed = !cJSON_AddTrueToObject(description, "valid");
  buffer_json(&body, description);
  buffer_text(&body, "\n");
  respond(exchange, 200, JSON_TYPE, &body);
}

static void answer(Exchange *exchange) {
  const Submission *submission = &((Upload *)exchange->state)->submission;
  exchange_drop_body(exchange);
  if (submission->admission == REFUSED_KEY) {
    respond_problem(exchange, 409, "This Idempotency-Key belongs to job %s, a different request.",
                    submission->id.text);
  } else if (submission->admission == REFUSED_FULL) {
    refuse_full(exchange);
  } else if (submission->admission != ADMITTED) {
    upload_refuse(exchange);
  } else if (submission->check_only) {
    respond_valid(exchange, submission->check.report);
  } else {
    exchange->id = submission->id;
    exchange_drop_state(exchange);
    response_header(exchange, "Location", "/v1/jobs/%s", exchange->id.text);
    respond_submitted(exchange);
  }
}

static void submit(Exchange *exchange) {
  Submission *submission = &((Upload *)exchange->state)->submission;
  submission->check_only = exchange->route == route_validate;
  if (!submission->check_only)
    submission->idempotency_key = request_header(exchange, "Idempotency-Key");
  if (queue_submit(exchange->server->queue, submission))
    exchange_await(exchange, &submission->cancel, answer);
  else
    respond_problem(exchange, 503, "The daemon is out of memory.");
}

void route_submit(Exchange *exchange) {
  const char *key = request_header(exchange, "Idempotency-Key");
  if (key && (!*key || strlen(key) > LONGEST_KEY))
    respond_problem(exchange, 400, "An Idempotency-Key has 1 to %d bytes.", LONGEST_KEY);
  else if (!key && queue_is_full(exchange->server->queue))
    refuse_full(exchange); /* with a key it may be a retry, which a full queue must still answer */
  else if (request_wait(exchange))
    upload_receive(exchange, NULL, submit);
}

void route_validate(Exchange *exchange) {
  upload_receive(exchange, NULL, submit);
}
