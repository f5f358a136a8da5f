#include <malloc.h>

#include "queue/execute.h"
#include "queue/input.h"
#include "queue/runner.h"
#include "util/owner.h"

enum { TRIM_ABOVE_BYTES = 16 << 20 };

static JobOutcome run(LocalRunner *local, Attempt *attempt, const JobSource *source) {
  JobHooks hooks = {.cancel = &attempt->abandoned,
                    .spare_cores = &local->spare_cores,
                    .progress = attempt_progress,
                    .listener = attempt,
                    .result = blob_sink(&attempt->result)};
  if (!attempt->ticket.isolated)
    return execute_run(source, &local->settings, &hooks);
  JobSettings settings = local->settings;
  settings.threads = 1; /* another process cannot borrow from `spare_cores` */
  return isolated_run(source, &settings, &hooks);
}

static void work(Task *task) {
  Attempt *attempt = OWNER_OF(task, Attempt, task);
  LocalRunner *local = attempt->runner;
  JobInput input = {0};
  if (atomic_load(&attempt->abandoned))
    attempt->outcome.end = JOB_CANCELLED;
  else if (input_load(&input, local->store, attempt->ticket.serial))
    attempt->outcome = run(local, attempt, &input.source);
  else
    attempt->outcome = (JobOutcome){JOB_FAILED, "the stored request could not be read", NULL};
  input_free(&input);
  if (attempt->ticket.memory_bytes > TRIM_ABOVE_BYTES)
    malloc_trim(0);
}

static void done(Task *task) {
  Attempt *attempt = OWNER_OF(task, Attempt, task);
  LocalRunner *local = attempt->runner;
  local->claims--;
  local->claimed_bytes -= attempt->ticket.memory_bytes;
  atomic_fetch_add(&local->spare_cores, 1);
  attempt->ended(attempt);
}

static bool claim(Runner *runner, const Ticket *ticket) {
  LocalRunner *local = OWNER_OF(runner, LocalRunner, runner);
  /* A job accepted under a larger budget is started alone, and then refused with its figure. */
  bool fits = local->claims == 0 ||
              size_add(local->claimed_bytes, ticket->memory_bytes) <= local->settings.memory_bytes;
  if (!fits || local->claims >= local->lane.width)
    return false;
  local->claims++;
  local->claimed_bytes += ticket->memory_bytes;
  atomic_fetch_sub(&local->spare_cores, 1);
  return true;
}

static void start(Runner *runner, Attempt *attempt) {
  LocalRunner *local = OWNER_OF(runner, LocalRunner, runner);
  attempt->runner = local;
  attempt->task = (Task){.work = work, .done = done};
  lane_add(&local->lane, &attempt->task);
}

void local_runner_init(LocalRunner *local, uv_loop_t *loop, Store *store, size_t workers,
                       const JobSettings *settings) {
  *local = (LocalRunner){.runner = {claim, start}, .store = store, .settings = *settings};
  atomic_init(&local->spare_cores, (int)uv_available_parallelism());
  lane_init(&local->lane, loop, workers);
}
