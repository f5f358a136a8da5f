/* Spreads independent tasks over the cores that are idle at the moment. */
#ifndef BASE_PARALLEL_H
#define BASE_PARALLEL_H

#include "base/context.h"

/* How many workspaces the tasks need: `worker` is always below this. */
size_t parallel_width(const Context *context);

/* Runs task(shared, index, worker) for each index below `count`, and returns when all have ended
 * or the context is stopped. Which worker takes which index varies, so a task's result must depend
 * on its index alone. Tasks must not allocate from the context or fail it. */
void parallel_for(const Context *context, size_t count,
                  void (*task)(void *shared, size_t index, size_t worker), void *shared);

#endif
