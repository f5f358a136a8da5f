#include "queue/lane.h"

static void start_waiting(Lane *lane);

static void work(uv_work_t *request) {
  Task *task = request->data;
  task->work(task);
}

static void after_work(uv_work_t *request, int status) {
  (void)status;
  Task *task = request->data;
  task->lane->busy--;
  start_waiting(task->lane);
  task->done(task);
}

static void start_waiting(Lane *lane) {
  for (Task *task; lane->busy < lane->width && (task = STAILQ_FIRST(&lane->waiting));) {
    STAILQ_REMOVE_HEAD(&lane->waiting, link);
    lane->busy++;
    task->request.data = task;
    uv_queue_work(lane->loop, &task->request, work, after_work);
  }
}

void lane_init(Lane *lane, uv_loop_t *loop, size_t width) {
  *lane = (Lane){.loop = loop, .width = width};
  STAILQ_INIT(&lane->waiting);
}

void lane_add(Lane *lane, Task *task) {
  task->lane = lane;
  STAILQ_INSERT_TAIL(&lane->waiting, task, link);
  start_waiting(lane);
}
