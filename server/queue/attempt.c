#include <stdlib.h>

#include "queue/runner.h"

/* Past MOST_LOGGED_ITERATIONS only the latest of each batch is kept, so no log fills the disk. */
enum { MOST_BUFFERED_BYTES = 2 << 20, MOST_LOGGED_ITERATIONS = 100000, RETRY_MILLISECONDS = 5 };

Attempt *attempt_new(const QueuedJob *job, Store *store) {
  Attempt *attempt = calloc(1, sizeof *attempt);
  if (!attempt || uv_mutex_init(&attempt->lock)) {
    free(attempt);
    return NULL;
  }
  attempt->job = *job;
  attempt->result.store = store;
  attempt->result.most = store ? store_settings(store)->max_result : 0;
  return attempt;
}

void attempt_free(Attempt *attempt) {
  if (!attempt)
    return;
  blob_close(&attempt->result, false);
  free(attempt->outcome.summary);
  buffer_free(&attempt->events);
  uv_mutex_destroy(&attempt->lock);
  free(attempt);
}

void attempt_progress(void *self, const char *json) {
  Attempt *attempt = self;
  for (bool added = false; !added && !atomic_load(&attempt->abandoned);) {
    uv_mutex_lock(&attempt->lock);
    added = attempt->events.size < MOST_BUFFERED_BYTES;
    if (added && ++attempt->iterations > MOST_LOGGED_ITERATIONS)
      attempt->events.size = attempt->logged_bytes;
    if (added)
      events_add_iteration(&attempt->events, json);
    if (attempt->iterations <= MOST_LOGGED_ITERATIONS)
      attempt->logged_bytes = attempt->events.size;
    uv_mutex_unlock(&attempt->lock);
    if (!added)
      uv_sleep(RETRY_MILLISECONDS);
  }
}

void attempt_take_events(Attempt *attempt, Buffer *events) {
  uv_mutex_lock(&attempt->lock);
  Buffer gathered = attempt->events;
  attempt->events = (Buffer){0};
  attempt->logged_bytes = 0;
  uv_mutex_unlock(&attempt->lock);
  if (gathered.size && !gathered.failed)
    buffer_append(events, gathered.data, gathered.size);
  buffer_free(&gathered);
}
