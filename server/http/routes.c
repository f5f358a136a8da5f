#include "http/routes.h"

#include <stdio.h>
#include <string.h>

#include "http/assets.h"
#include "http/gzip.h"

typedef struct {
  const char *method, *path; /* a * in the path is a job's id or a feed's name */
  Step step;
  bool is_public, takes_body;
  bool has_tag; /* its step calls request_conditions() */
} Route;

static const Route routes[] = {
    {"GET", "/v1/jobs/*", .step = route_record, .has_tag = true},
    {"DELETE", "/v1/jobs/*", .step = route_delete, .has_tag = true},
    {"GET", "/v1/jobs", .step = route_list},
    {"POST", "/v1/jobs", .step = route_submit, .takes_body = true},
    {"POST", "/v1/validate", .step = route_validate, .takes_body = true},
    {"POST", "/v1/preview", .step = route_preview, .takes_body = true},
    {"GET", "/v1/jobs/*/events", .step = route_events},
    {"GET", "/v1/jobs/*/iterations", .step = route_iterations},
    {"GET", "/v1/jobs/*/result", .step = route_result, .has_tag = true},
    {"GET", "/v1/jobs/*/request", .step = route_request, .has_tag = true},
    {"GET", "/v1/jobs/*/result/outline", .step = route_outline, .has_tag = true},
    {"GET", "/v1/jobs/*/result/slice", .step = route_slice, .has_tag = true},
    {"GET", "/v1/jobs/*/files", .step = route_files},
    {"GET", "/v1/jobs/*/file", .step = route_file, .has_tag = true},
    {"GET", "/v1/feeds/*", .step = route_feed, .has_tag = true},
    {"PUT", "/v1/feeds/*", .step = route_feed_put, .takes_body = true},
    {"DELETE", "/v1/feeds/*", .step = route_feed_delete},
    {"POST", "/v1/feeds/*/data", .step = route_feed_data, .takes_body = true},
    {"GET", "/v1/feeds/*/result", .step = route_feed_result, .has_tag = true},
    {"GET", "/v1/feeds/*/latest", .step = route_feed_latest, .has_tag = true},
    {"GET", "/v1/feeds/*/request", .step = route_feed_request, .has_tag = true},
    {"GET", "/v1/feeds/*/scores", .step = route_feed_scores},
    {"GET", "/v1/feeds/*/events", .step = route_feed_events},
    {"GET", "/v1/feeds", .step = route_feeds},
    {"GET", "/v1/queue", .step = route_queue},
    {"POST", "/v1/jobs/*/cancel", .step = route_cancel, .has_tag = true},
    {"GET", "/v1/capabilities", .step = route_capabilities},
    {"GET", "/metrics", .step = route_metrics},
    {"GET", "/healthz", .step = route_health, .is_public = true},
    {"GET", "/readyz", .step = route_readiness, .is_public = true},
};

/* An id or a name that is too long is left empty, which none is. */
static bool path_matches(const char *pattern, const char *path, Exchange *exchange) {
  size_t fixed = strcspn(pattern, "*");
  if (!pattern[fixed] || strncmp(pattern, path, fixed) != 0)
    return strcmp(pattern, path) == 0;
  size_t length = strcspn(path + fixed, "/");
  snprintf(exchange->id.text, JOB_ID_SIZE, "%.*s", length < JOB_ID_SIZE ? (int)length : 0,
           path + fixed);
  snprintf(exchange->name, FEED_NAME_SIZE, "%.*s", length < FEED_NAME_SIZE ? (int)length : 0,
           path + fixed);
  return length && strcmp(pattern + fixed + 1, path + fixed + length) == 0;
}

static void refuse_foreign(Exchange *exchange) {
  respond_problem(exchange, 403,
                  "The request's Host or Origin is not this machine's. Behind a proxy, name the "
                  "public host with --allow-hosts.");
}

static void refuse_unauthorized(Exchange *exchange) {
  response_header(exchange, "WWW-Authenticate", "Bearer realm=\"assimd\"");
  respond_problem(exchange, 401, "Send the daemon's token as \"Authorization: Bearer TOKEN\".");
}

static void refuse_path(Exchange *exchange) {
  respond_problem(exchange, 404, "There is nothing at this path. /openapi.json lists the routes.");
}

static void refuse_method(Exchange *exchange) {
  Buffer allowed = {0};
  buffer_text(&allowed, asset_find(exchange->path) ? "GET, HEAD" : "");
  for (size_t i = 0; i < COUNT_OF(routes); i++)
    if (path_matches(routes[i].path, exchange->path, exchange))
      buffer_format(&allowed, "%s%s%s", allowed.size ? ", " : "", routes[i].method,
                    strcmp(routes[i].method, "GET") == 0 ? ", HEAD" : "");
  if (!allowed.size) {
    refuse_path(exchange);
  } else {
    response_header(exchange, "Allow", "%s", allowed.data);
    respond_problem(exchange, 405, "This path takes %s.", allowed.data);
  }
  buffer_free(&allowed);
}

static Route match(Exchange *exchange, const char *path) {
  const char *method = request_is(exchange, "HEAD") ? "GET" : exchange->method;
  for (size_t i = 0; i < COUNT_OF(routes); i++)
    if (strcmp(routes[i].method, method) == 0 && path_matches(routes[i].path, path, exchange))
      return routes[i];
  const Asset *asset = strcmp(method, "GET") == 0 ? asset_find(path) : NULL;
  return asset ? (Route){.step = route_asset, .is_public = asset->is_public, .has_tag = true}
               : (Route){.step = refuse_method};
}

static void start_untagged(Exchange *exchange) {
  if (request_conditions(exchange, "", UNKNOWN_LENGTH))
    (exchange->takes_body ? gzip_unpack_body : exchange->route)(exchange);
}

Step route_find(Exchange *exchange, const char *path) {
  const Access *access = &exchange->server->settings->access;
  if (access_is_foreign(access, request_header(exchange, "Host"),
                        request_header(exchange, "Origin")))
    return refuse_foreign;
  Route route = match(exchange, path);
  if (!route.is_public && !access_token_matches(access, request_header(exchange, "Authorization")))
    return refuse_unauthorized;
  exchange->takes_body = route.takes_body;
  exchange->route = route.step;
  return route.has_tag || route.step == refuse_method ? route.step : start_untagged;
}
