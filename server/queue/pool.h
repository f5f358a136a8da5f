/* A pool of threads for one kind of work. All pools draw on libuv's threads, which are as many as
 * theirs together, so work of one kind never waits for work of another. */
#ifndef QUEUE_POOL_H
#define QUEUE_POOL_H

#include <stdbool.h>
#include <sys/queue.h>
#include <uv.h>

typedef struct Pool Pool;

typedef struct Task Task;
struct Task {
  void (*work)(Task *task); /* on a thread of the pool */
  void (*done)(Task *task); /* then on the loop's */

  Pool *pool;
  uv_work_t request;
  STAILQ_ENTRY(Task) link;
};

struct Pool {
  uv_loop_t *loop;
  size_t threads, busy;
  STAILQ_HEAD(, Task) waiting;
};

void pool_init(Pool *pool, uv_loop_t *loop, size_t threads);
/* From the loop's thread. */
void pool_add(Pool *pool, Task *task);

#endif
