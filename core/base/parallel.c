#include "base/parallel.h"

#include <pthread.h>

enum { MOST_THREADS = 64 };

typedef struct {
  const Context *context;
  void (*task)(void *shared, size_t index, size_t worker);
  void *shared;
  size_t count;
  atomic_size_t next_index, next_worker;
} Loop;

size_t parallel_width(const Context *context) {
  return size_min(size_max(context->threads, 1), MOST_THREADS);
}

static void *take_tasks(void *argument) {
  Loop *loop = argument;
  size_t worker = atomic_fetch_add(&loop->next_worker, 1), index;
  while ((index = atomic_fetch_add(&loop->next_index, 1)) < loop->count &&
         !context_stopped(loop->context))
    loop->task(loop->shared, index, worker);
  return NULL;
}

static void return_core(const Context *context) {
  if (context->spare_cores)
    atomic_fetch_add(context->spare_cores, 1);
}

static bool borrow_core(const Context *context) {
  if (!context->spare_cores || atomic_fetch_sub(context->spare_cores, 1) > 0)
    return true;
  return_core(context);
  return false;
}

void parallel_for(const Context *context, size_t count,
                  void (*task)(void *shared, size_t index, size_t worker), void *shared) {
  Loop loop = {.context = context, .task = task, .shared = shared, .count = count};
  pthread_t helpers[MOST_THREADS];
  size_t started = 0;
  while (started + 1 < size_min(parallel_width(context), count) && borrow_core(context)) {
    if (pthread_create(&helpers[started], NULL, take_tasks, &loop) != 0) {
      return_core(context);
      break;
    }
    started++;
  }
  take_tasks(&loop);
  while (started > 0) {
    pthread_join(helpers[--started], NULL);
    return_core(context);
  }
}
