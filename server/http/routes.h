/* Which step answers which request. */
#ifndef HTTP_ROUTES_H
#define HTTP_ROUTES_H

#include "http/exchange.h"

/* Returns the first step, which for a request that is refused is the refusal. Sets the exchange's
 * id, route and takes_body. */
Step route_find(Exchange *exchange, const char *path);

void route_submit(Exchange *exchange);
void route_validate(Exchange *exchange);
void route_preview(Exchange *exchange);
void route_list(Exchange *exchange);
void route_record(Exchange *exchange);
void route_cancel(Exchange *exchange);
void route_delete(Exchange *exchange);
void route_events(Exchange *exchange);
void route_iterations(Exchange *exchange);
void route_result(Exchange *exchange);
void route_request(Exchange *exchange);
void route_outline(Exchange *exchange);
void route_slice(Exchange *exchange);
void route_files(Exchange *exchange);
void route_file(Exchange *exchange);
void route_feeds(Exchange *exchange);
void route_feed(Exchange *exchange);
void route_feed_put(Exchange *exchange);
void route_feed_delete(Exchange *exchange);
void route_feed_data(Exchange *exchange);
void route_feed_result(Exchange *exchange);
void route_feed_latest(Exchange *exchange);
void route_feed_request(Exchange *exchange);
void route_feed_scores(Exchange *exchange);
void route_feed_events(Exchange *exchange);
void route_queue(Exchange *exchange);
void route_capabilities(Exchange *exchange);
void route_health(Exchange *exchange);
void route_readiness(Exchange *exchange);
void route_metrics(Exchange *exchange);
void route_asset(Exchange *exchange);

/* Answers a submission with its job's record, after any wait. */
void respond_submitted(Exchange *exchange);
/* Sends a feed's result in the format asked for, or with NULL the job's. */
void respond_result(Exchange *exchange, const BlobReader *blob);
/* Sends stored bytes as they are. */
void respond_blob(Exchange *exchange, const BlobReader *blob, const char *tag, const char *type);
/* Responds with a record and the result inside it. Takes the record's memory. */
void respond_record_with_result(Exchange *exchange, Buffer *record);

#endif
