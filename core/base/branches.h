/* Contexts for tasks that allocate and may fail, and yet run side by side. Each branch keeps its
 * memory from one round of tasks to the next, counted in the parent's. It has no report and no
 * monitor, and the parent's release closes it. */
#ifndef BASE_BRANCHES_H
#define BASE_BRANCHES_H

#include "base/context.h"

typedef struct {
  Context *parent, *contexts;
  size_t count;
  size_t counted; /* bytes of theirs that the parent counts */
  size_t failed;  /* the branch whose error the parent took, or `count` */
  double seconds; /* that the last round took */
} Branches;

typedef void BranchTask(void *shared, size_t index, Context *context);

/* NULL on failure. */
Branches *branches_new(Context *parent, size_t count);
double branches_bytes(size_t count);
/* Runs the tasks from `first` to before `end`, on idle cores if they are long enough for that to
 * pay. The parent takes the error of the first that fails, so the outcome never depends on the
 * number of threads. What they keep is counted only afterwards, and so should be little. */
Status branches_run(Branches *b, size_t first, size_t end, BranchTask *task, void *shared);
/* Runs all in turn until one fails, each within what the earlier ones have left of the memory. */
Status branches_build(Branches *b, BranchTask *task, void *shared);
/* Frees all that they hold. */
void branches_empty(Branches *b);

#endif
