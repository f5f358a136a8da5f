#include "base/branches.h"

#include "base/parallel.h"

/* Starting a thread takes some tens of microseconds. */
#define SHORTEST_SHARED_SECONDS 3e-4

double branches_bytes(size_t count) {
  return sizeof(Branches) + (double)count * sizeof(Context);
}

void branches_empty(Branches *b) {
  for (size_t i = 0; i < b->count; i++)
    context_close(&b->contexts[i]);
  b->parent->bytes -= b->counted;
  b->counted = 0;
}

static void close_all(void *branches) {
  branches_empty(branches);
}

Branches *branches_new(Context *parent, size_t count) {
  Branches made = {parent, NEW(parent, Context, count), count, 0, count, SHORTEST_SHARED_SECONDS};
  Branches *b = context_copy(parent, &made, 1, sizeof made);
  return !b || context_defer(parent, close_all, b) ? NULL : b;
}

typedef struct {
  Branches *branches;
  size_t first;
  BranchTask *task;
  void *shared;
} Round;

static void run_task(void *round, size_t index, size_t worker) {
  const Round *r = round;
  (void)worker;
  r->task(r->shared, r->first + index, &r->branches->contexts[r->first + index]);
}

/* Returns the bytes that the branch holds. */
static size_t ready(const Context *parent, Context *branch) {
  size_t room = parent->byte_limit > parent->bytes ? parent->byte_limit - parent->bytes : 1;
  branch->byte_limit = parent->byte_limit ? size_add(branch->bytes, room) : 0;
  branch->cancel = parent->cancel;
  branch->deadline = parent->deadline;
  branch->spell_time = parent->spell_time;
  branch->calendar = parent->calendar;
  return branch->peak_bytes = branch->bytes;
}

static Status run_round(Branches *b, size_t first, size_t end, BranchTask *task, void *shared,
                        bool in_parallel) {
  Context *parent = b->parent;
  if (context_poll(parent))
    return parent->status;
  size_t before = 0, after = 0, passing = 0;
  for (size_t i = first; i < end; i++)
    before += ready(parent, &b->contexts[i]);
  Round round = {b, first, task, shared};
  if (in_parallel)
    parallel_for(parent, end - first, run_task, &round);
  for (size_t i = 0; !in_parallel && i < end - first && !context_stopped(parent); i++)
    run_task(&round, i, 0);
  context_poll(parent);
  b->failed = b->count;
  for (size_t i = first; i < end; i++) {
    Context *branch = &b->contexts[i];
    after += branch->bytes;
    passing = size_max(passing, branch->peak_bytes - branch->bytes);
    if (branch->status && !parent->status) {
      context_reject(parent, branch->place, "%s", branch->message);
      parent->status = branch->status;
      b->failed = i;
    }
    context_recover(branch);
  }
  b->counted = b->counted + after - before;
  parent->bytes = parent->bytes + after - before;
  parent->peak_bytes = size_max(parent->peak_bytes, parent->bytes + passing);
  return parent->status;
}

Status branches_run(Branches *b, size_t first, size_t end, BranchTask *task, void *shared) {
  if (end - first < 2 || parallel_width(b->parent) < 2)
    return run_round(b, first, end, task, shared, false);
  double start = clock_seconds();
  Status status = run_round(b, first, end, task, shared, b->seconds >= SHORTEST_SHARED_SECONDS);
  b->seconds = clock_seconds() - start;
  return status;
}

Status branches_build(Branches *b, BranchTask *task, void *shared) {
  for (size_t i = 0; i < b->count && !b->parent->status; i++)
    run_round(b, i, i + 1, task, shared, false);
  return b->parent->status;
}
