#include "queue/pool.h"

static void start_waiting(Pool *pool);

static void work(uv_work_t *request) {
  Task *task = request->data;
  task->work(task);
}

static void after_work(uv_work_t *request, int status) {
  (void)status;
  Task *task = request->data;
  task->pool->busy--;
  start_waiting(task->pool);
  task->done(task);
}

static void start_waiting(Pool *pool) {
  for (Task *task; pool->busy < pool->threads && (task = STAILQ_FIRST(&pool->waiting));) {
    STAILQ_REMOVE_HEAD(&pool->waiting, link);
    pool->busy++;
    task->request.data = task;
    uv_queue_work(pool->loop, &task->request, work, after_work);
  }
}

void pool_init(Pool *pool, uv_loop_t *loop, size_t threads) {
  *pool = (Pool){.loop = loop, .threads = threads};
  STAILQ_INIT(&pool->waiting);
}

void pool_add(Pool *pool, Task *task) {
  task->pool = pool;
  STAILQ_INSERT_TAIL(&pool->waiting, task, link);
  start_waiting(pool);
}
