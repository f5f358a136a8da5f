/* One request and its response, and what a route may do with them.
 *
 * A route is a chain of steps. Each step either responds, or pauses the exchange and names the
 * step that follows. A paused exchange is never freed, so work in flight may point into it. */
#ifndef HTTP_EXCHANGE_H
#define HTTP_EXCHANGE_H

#include <microhttpd.h>

#include "http/clients.h"
#include "http/linger.h"
#include "http/server.h"
#include "store/records.h"

#define JSON_TYPE "application/json"
#define CSV_TYPE "text/csv; charset=utf-8"

typedef struct Exchange Exchange;
typedef void (*Step)(Exchange *exchange);

struct Server {
  const HttpSettings *settings;
  Store *store;
  Queue *queue;
  Feeds *feeds;
  struct MHD_Daemon *daemon;
  uv_poll_t poll;
  uv_idle_t at_once;
  uv_timer_t later, tick;
  Clients clients;
  Linger linger;
  LIST_HEAD(, Exchange) sleepers;
  bool stopping;
  size_t idle_runs; /* of libmicrohttpd, since it last brought or took any data */

  size_t exchanges, paused, event_streams, waits, upload_bytes, export_load;
  uint64_t responses[600]; /* by status */
};

/* Has libmicrohttpd run again soon. */
void server_run_soon(Server *server);
/* Event streams and waits last as long as their jobs, so they may not have every connection. */
bool server_can_long_poll(const Server *server);
/* Keeps the clock running for sleepers and lingering sockets. */
void server_start_tick(Server *server);

typedef enum { PIECE_MORE, PIECE_LAST, PIECE_FAILED } PieceEnd;
enum { PIECE_BYTES = 128 << 10 };
#define UNKNOWN_LENGTH MHD_SIZE_UNKNOWN

typedef struct Gzip Gzip;

/* A response body on its way. Only one piece is held, and the next is made when that has been sent,
 * so a slow reader costs the same as a fast one. */
typedef struct {
  Buffer piece;
  size_t sent;
  PieceEnd end;
  Step refill;
  PieceEnd (*produce)(Exchange *exchange, Buffer *piece);
  const char *type;

  /* A route may set these before respond_produced(). */
  const char *advice; /* the likely cause, should the first piece fail */
  bool is_fixed;      /* the route gives the same bytes each time, so a range of them may be sent */
  uint64_t length;    /* of the whole body, or UNKNOWN_LENGTH */

  uint64_t position, first, stop; /* bytes produced, and the range of them to send */
  bool is_part, may_compress;
  Gzip *gzip; /* NULL unless the body is being compressed */
} Stream;

struct Exchange {
  Server *server;
  struct MHD_Connection *connection;
  Client *client;
  char method[16], path[256];
  bool is_http_1_0;
  Step route;
  char name[FEED_NAME_SIZE]; /* from the path */
  JobId id;                  /* that name, the job just submitted, or what a feed is watched by */
  Record record;
  Feed *feed; /* held for a download of `feed_blob` */
  BlobReader feed_blob;
  double began;
  unsigned status; /* 0 until a response is queued */
  bool broken;     /* none could be */
  bool unread;     /* answered with the body still to come */

  bool takes_body;
  Buffer body;
  size_t discarded;

  Step next;
  bool paused;
  double wake_at;      /* 0 unless asleep */
  atomic_bool *cancel; /* of the work that it awaits */
  double wait_until;
  bool is_wait; /* counted in the server's `waits` */
  Watch watch;
  LIST_ENTRY(Exchange) in_sleepers;
  Task task;
  Step work;

  void *state; /* the route's */
  void (*clear_state)(Exchange *exchange);
  Stream stream;
  char tag[64];   /* for the ETag; may be empty */
  Buffer headers; /* names and values, each ending with a NUL */
};

/* The request. Absent headers and arguments are NULL. */
const char *request_header(const Exchange *exchange, const char *name);
const char *request_argument(const Exchange *exchange, const char *name);
bool request_is(const Exchange *exchange, const char *method);
int request_socket(const Exchange *exchange);
bool request_is_abandoned(const Exchange *exchange);
bool parse_count(const char *text, int64_t *count);
/* These return false once they have responded with an error. An absent argument changes nothing. */
bool request_count(Exchange *exchange, const char *name, int64_t least, int64_t most,
                   int64_t *count);
/* Sets wait_until from `wait`. */
bool request_wait(Exchange *exchange);
/* Reads the feed's row, sets the id, and appends the record to `json` unless that is NULL. */
bool request_feed(Exchange *exchange, FeedRow *row, Buffer *json);
/* Reads the job's record, and appends it to `json` unless that is NULL. */
bool request_record(Exchange *exchange, Buffer *json);
/* Finds a blob of the job; a result only if the job succeeded. Only a file has a name. */
bool request_blob(Exchange *exchange, const char *role, const char *name, BlobReader *blob);
/* Applies If-Match and If-None-Match to the tag, which becomes the ETag and is empty if there is
 * none. Also returns false after a 304, for which `length` is the body's or UNKNOWN_LENGTH. */
bool request_conditions(Exchange *exchange, const char *tag, uint64_t length);

bool request_accepts_gzip(const Exchange *exchange);
/* Whether Range and If-Range ask for one range of a body. If so it sets the first byte and the one
 * after the last, which is no greater if the body has none of them. */
bool request_range(const Exchange *exchange, uint64_t length, uint64_t *first, uint64_t *end);

typedef struct {
  const char *name, *type;
} Format;
/* The place in `formats`, which ends with a NULL name, of the one asked for by `format` or Accept.
 * It is -1 after an error response. */
int request_format(Exchange *exchange, const Format *formats);

/* Zeroed memory that lasts as long as the exchange, or NULL after an error response. `clear` may be
 * NULL. An earlier state is cleared first. */
void *exchange_state(Exchange *exchange, size_t size, Step clear);
void exchange_drop_state(Exchange *exchange);
/* Returns NULL, or else drops the body and returns the step that refuses it. */
Step exchange_extend_body(Exchange *exchange, const char *data, size_t size);
void exchange_drop_body(Exchange *exchange);

/* Sets wait_until, within the limits on waits. */
void exchange_wait_for(Exchange *exchange, double seconds);
void exchange_pause(Exchange *exchange, Step next);
void exchange_resume(Exchange *exchange);
/* Pauses until exchange_resume(), and meanwhile sets *cancel if the client leaves or the server
 * stops. */
void exchange_await(Exchange *exchange, atomic_bool *cancel, Step next);
/* At its wake_at, resumes a sleeping exchange, or looks for the client of one that awaits. */
void exchange_wake(Exchange *exchange);
/* Pauses while `work` runs on another thread. */
void exchange_offload(Exchange *exchange, Step work, Step next);
void exchange_offload_to(Exchange *exchange, Pool *pool, Step work, Step next);
/* Pauses until a time on the clock of clock_seconds(), the job's next event (or with `only_end`,
 * its end), or the server's stop, whichever comes first. */
void exchange_sleep(Exchange *exchange, double until, bool only_end, Step next);

/* The response. Headers are added first. */
void response_header(Exchange *exchange, const char *name, const char *format, ...)
    PRINTF_LIKE(3, 4);
/* Takes the body's memory. */
void respond(Exchange *exchange, unsigned status, const char *type, Buffer *body);
void respond_constant(Exchange *exchange, unsigned status, const char *type, Bytes body);
void respond_empty(Exchange *exchange, unsigned status);
/* RFC 9457. `faults` becomes `errors`, and may be NULL. */
void respond_faults(Exchange *exchange, unsigned status, const char *detail, const cJSON *faults);
void respond_problem(Exchange *exchange, unsigned status, const char *format, ...)
    PRINTF_LIKE(3, 4);
void respond_store_error(Exchange *exchange, int error);
/* The head of a response whose body would have this length. */
void respond_bodiless(Exchange *exchange, unsigned status, const char *type, uint64_t length);
void response_queue(Exchange *exchange, unsigned status, const char *type,
                    struct MHD_Response *response);

/* A body whose pieces `produce` appends on another thread. A piece may be empty, which gives others
 * their turn. If a fixed body has to be measured first, the route is then run a second time. */
void respond_produced(Exchange *exchange, const char *type,
                      PieceEnd (*produce)(Exchange *exchange, Buffer *piece));
/* A 200 whose pieces `refill` makes on the loop's thread. It adds to the stream's piece, sets its
 * end, or pauses. */
void respond_streamed(Exchange *exchange, const char *type, Step refill);

#endif
