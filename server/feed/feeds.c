#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "feed/inside.h"
#include "util/owner.h"

enum { RETENTION_MILLISECONDS = 1000 };

bool feed_name_is_valid(const char *name) {
  static const char allowed[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-.";
  return *name && *name != '.' && *name != '-' && strlen(name) < FEED_NAME_SIZE &&
         !name[strspn(name, allowed)];
}

/* Feeds that share one only wake each other's watchers. */
JobId feed_watch_id(const char *name) {
  JobId id;
  snprintf(id.text, sizeof id.text, "f%015llx",
           (unsigned long long)(hash_bytes(HASH_START, name, strlen(name)) >> 4));
  return id;
}

Feed *feed_get(Feeds *feeds, const char *name) {
  size_t bucket = hash_bytes(HASH_START, name, strlen(name)) % FEED_BUCKETS;
  Feed *feed = LIST_FIRST(&feeds->buckets[bucket]);
  while (feed && strcmp(feed->name, name) != 0)
    feed = LIST_NEXT(feed, link);
  if (feed || !(feed = calloc(1, sizeof *feed)))
    return feed;
  feed->feeds = feeds;
  snprintf(feed->name, sizeof feed->name, "%s", name);
  LIST_INSERT_HEAD(&feeds->buckets[bucket], feed, link);
  return feed;
}

static void free_if_idle(Feed *feed) {
  if (feed->changes || feed->update || feed->result || feed->holders)
    return;
  LIST_REMOVE(feed, link);
  free(feed);
}

void feed_settle(Feed *feed) {
  JobId id = feed_watch_id(feed->name);
  queue_notify(feed->feeds->queue, &id, false);
  free_if_idle(feed);
}

Feed *feed_hold(Feeds *feeds, const char *name) {
  Feed *feed = feed_get(feeds, name);
  if (feed)
    feed->holders++;
  return feed;
}

void feed_let_go(Feed *feed) {
  feed->holders--;
  free_if_idle(feed);
}

static void apply_trim(Write *write, Db *db) {
  Feeds *feeds = OWNER_OF(write, Feeds, trim);
  feeds->has_trimmed = states_trim(db, store_settings(feeds->store));
}

static void start_trim(uv_timer_t *timer);

static void trimmed(Write *write) {
  Feeds *feeds = OWNER_OF(write, Feeds, trim);
  feeds->busy--;
  feeds->is_trimming = false;
  if (!feeds->has_trimmed || write->error)
    return;
  store_collect(feeds->store);
  start_trim(&feeds->retention); /* there may be more */
}

static void start_trim(uv_timer_t *timer) {
  Feeds *feeds = OWNER_OF(timer, Feeds, retention);
  if (feeds->is_trimming || queue_is_stopping(feeds->queue))
    return;
  feeds->busy++;
  feeds->is_trimming = true;
  feeds->trim = (Write){.apply = apply_trim, .done = trimmed};
  store_write(feeds->store, &feeds->trim);
}

/* An update may be what killed the daemon, so the first after a start runs in a child process. */
static bool resume_feeds(Feeds *feeds) {
  Db *db = store_read(feeds->store);
  sqlite3_stmt *rows = db_query(db, "SELECT name FROM feeds WHERE version > attempted", "");
  while (db_row(db, rows)) {
    Feed *feed = db_text(rows, 0) ? feed_get(feeds, db_text(rows, 0)) : NULL;
    if (!db_check(db, feed ? SQLITE_OK : SQLITE_NOMEM) || !feed)
      break;
    feed_advance(feed, true);
    free_if_idle(feed);
  }
  return store_read_end(feeds->store, db);
}

Feeds *feeds_open(uv_loop_t *loop, Store *store, Queue *queue) {
  Feeds *feeds = calloc(1, sizeof *feeds);
  if (!feeds)
    return NULL;
  feeds->store = store;
  feeds->queue = queue;
  uv_timer_init(loop, &feeds->retention);
  if (store_settings(store)->retain_age || store_settings(store)->retain_size)
    uv_timer_start(&feeds->retention, start_trim, RETENTION_MILLISECONDS, RETENTION_MILLISECONDS);
  return resume_feeds(feeds) ? feeds : NULL; /* not freed: the loop holds parts of it */
}

bool feeds_are_idle(const Feeds *feeds) {
  return !feeds->busy;
}

void feeds_free(Feeds *feeds) {
  free(feeds);
}
