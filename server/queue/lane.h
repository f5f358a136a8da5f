/* A share of libuv's thread pool. The pool has as many threads as all lanes are wide, and a lane
 * holds back what exceeds its width, so work of one kind never waits for work of another. */
#ifndef QUEUE_LANE_H
#define QUEUE_LANE_H

#include <stdbool.h>
#include <sys/queue.h>
#include <uv.h>

typedef struct Lane Lane;

typedef struct Task Task;
struct Task {
  void (*work)(Task *task); /* on a thread of the pool */
  void (*done)(Task *task); /* then on the loop's */

  Lane *lane;
  uv_work_t request;
  STAILQ_ENTRY(Task) link;
};

struct Lane {
  uv_loop_t *loop;
  size_t width, busy;
  STAILQ_HEAD(, Task) waiting;
};

void lane_init(Lane *lane, uv_loop_t *loop, size_t width);
/* From the loop's thread. */
void lane_add(Lane *lane, Task *task);

#endif
