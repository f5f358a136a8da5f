/* Feeds: assimilations that never end.
 *
 * The store holds a feed's job, each batch as it came, the rows read from those, and some states of
 * the past. Each change counts up its version. An update runs the job from the newest state that no
 * change has touched, and so takes the same time however long the history. The result over all the
 * rows is one run of the job, made when it is asked for, so it cannot depend on how they came.
 *
 * Nothing is held in memory for an idle feed. Unless it says otherwise, a function here belongs to
 * the loop's thread. */
#ifndef FEED_FEEDS_H
#define FEED_FEEDS_H

#include "queue/admission.h"
#include "store/records.h"

enum { FEED_NAME_SIZE = 101 };

#define BLOB_LATEST "latest" /* the result of the last update */

typedef struct Feeds Feeds;

/* Goes on with the feeds that are behind. NULL on failure. */
Feeds *feeds_open(uv_loop_t *loop, Store *store, Queue *queue);
bool feeds_are_idle(const Feeds *feeds);
/* Once they are idle, the store is closed, and so are the loop's handles. */
void feeds_free(Feeds *feeds);

bool feed_name_is_valid(const char *name);
/* For queue_watch(), which then tells of each change to the feed. */
JobId feed_watch_id(const char *name);

typedef enum { FEED_PUT, FEED_POST, FEED_DELETE } FeedAction;

/* As queue_submit(). Rows are the source's files; one with an empty name is the feed's only
 * file, or JSON by file name. Once admitted, the check's report says what was received. */
bool feeds_submit(Feeds *feeds, FeedAction action, const char *name, Submission *submission);

/* record.c: what is stored of a feed. These serve any thread. */

typedef struct {
  int64_t serial;                      /* its blobs belong to the job -serial */
  int64_t generation;                  /* counts its jobs */
  int64_t version, attempted, applied; /* the versions of its rows, last update, and estimate */
  int64_t result_version;
  int64_t end, base; /* the last step, and the one before the rows that are kept; -1 for none */
  int64_t last_event;
  bool latest_is_whole, resumes, fits;
  QueuedJob job; /* how to schedule it */
  char error[1024];
} FeedRow;

/* Also appends the record as the API shows it to `json`, unless that is NULL. */
Lookup feed_find(Store *store, const char *name, FeedRow *row, Buffer *json);
/* Appends {"feeds": [...], "next": CURSOR}, in order of name from after `cursor`. */
bool feeds_list(Store *store, const char *cursor, int64_t limit, Buffer *json);
bool feeds_metrics(Store *store, Buffer *text);
bool feed_events_read(Store *store, int64_t serial, int64_t after,
                      bool (*visit)(void *self, const Event *event), void *self);
/* scores.c. Appends {"streams": [...]}. */
bool feed_scores_json(Store *store, const FeedRow *row, const JobSettings *settings, Buffer *json);

/* Downloads. While a feed is held, none of its blobs is dropped. */
typedef struct Feed Feed;
Feed *feed_hold(Feeds *feeds, const char *name);
void feed_let_go(Feed *feed);
/* Has the result over all the rows made, unless that is under way. Returns NULL, or why it could
 * not be made for this version or a later one. */
const char *feed_make_result(Feed *feed, const FeedRow *row, int64_t version);

#endif
