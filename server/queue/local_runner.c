#include <malloc.h>

#include "queue/execute.h"
#include "queue/input.h"
#include "queue/plugins.h"
#include "queue/transient.h"
#include "util/owner.h"

enum { TRIM_ABOVE_BYTES = 16 << 20 };

static JobOutcome run(LocalRunner *local, Attempt *attempt, const JobSource *source) {
  JobHooks hooks = {.cancel = &attempt->abandoned,
                    .progress = attempt->transient ? NULL : attempt_progress,
                    .listener = attempt,
                    .result = blob_sink(&attempt->result)};
  JobSettings settings = local->settings;
  settings.load_plugins = attempt->job.isolated;
  return execute_job(source, &settings, hooks);
}

static void work(Task *task) {
  Attempt *attempt = OWNER_OF(task, Attempt, task);
  LocalRunner *local = attempt->runner;
  JobInput input = {0};
  if (atomic_load(&attempt->abandoned))
    attempt->outcome.end = JOB_CANCELLED;
  else if (attempt->transient)
    attempt->outcome = run(local, attempt, &attempt->transient->source);
  else if (input_load(&input, local->store, attempt->job.serial))
    attempt->outcome = run(local, attempt, &input.source);
  else
    attempt->outcome = (JobOutcome){JOB_FAILED, "the stored request could not be read", NULL};
  input_free(&input);
  if (attempt->job.memory_bytes > TRIM_ABOVE_BYTES)
    malloc_trim(0);
}

static void done(Task *task) {
  Attempt *attempt = OWNER_OF(task, Attempt, task);
  LocalRunner *local = attempt->runner;
  local->claims--;
  local->finished++;
  local->claimed_bytes -= attempt->job.memory_bytes;
  attempt->ended(attempt);
}

static Claim claim(Runner *runner, Attempt *attempt, uint64_t round) {
  (void)round;
  LocalRunner *local = OWNER_OF(runner, LocalRunner, runner);
  const QueuedJob *job = &attempt->job;
  if (local->claims >= local->pool.threads)
    return CLAIM_EXHAUSTED;
  if (*job->plugin && !plugin_is_in(local->settings.plugin_folder, job->plugin))
    return CLAIM_PASSED;
  /* A job accepted under a larger budget is started alone, and then refused with its figure. */
  bool fits = local->claims == 0 ||
              size_add(local->claimed_bytes, job->memory_bytes) <= local->settings.memory_bytes;
  if (!fits)
    return CLAIM_EXHAUSTED;
  local->claims++;
  local->claimed_bytes += job->memory_bytes;
  return CLAIM_GRANTED;
}

static void start(Runner *runner, Attempt *attempt) {
  LocalRunner *local = OWNER_OF(runner, LocalRunner, runner);
  attempt->runner = local;
  attempt->task = (Task){.work = work, .done = done};
  pool_add(&local->pool, &attempt->task);
}

static void list(const Runner *runner, WorkerVisitor *visit, void *self) {
  const LocalRunner *local = OWNER_OF(runner, const LocalRunner, runner);
  if (local->pool.threads)
    visit(self, &(WorkerState){.id = "local",
                               .name = "local",
                               .slots = local->pool.threads,
                               .running = local->claims,
                               .memory_bytes = local->settings.memory_bytes,
                               .claimed_bytes = local->claimed_bytes,
                               .finished = local->finished});
}

void local_runner_init(LocalRunner *local, uv_loop_t *loop, Store *store, size_t workers,
                       const JobSettings *settings) {
  *local = (LocalRunner){.runner = {.claim = claim, .start = start, .list = list},
                         .store = store,
                         .settings = *settings};
  pool_init(&local->pool, loop, workers);
}
