/* assim_solve(): reads the job that was stated, and runs it. */
#include <string.h>
#include <unistd.h>

#include "api/statement.h"

typedef struct {
  assim_progress progress;
  void *user;
  atomic_bool cancel;
} Listener;

static void tell(void *self, const Progress *line) {
  Listener *listener = self;
  if (!atomic_load(&listener->cancel) &&
      listener->progress(listener->user, line->iteration, line->cost, line->gradient_norm))
    atomic_store(&listener->cancel, true);
}

/* The reader would name these last, though they are the first that a caller sets. */
static void require_options(assim_problem *problem, const Value *owner, const Option *options,
                            size_t count) {
  for (size_t i = 0; i < count; i++)
    if (options[i].required && !strchr(options[i].name, '/') && !member(owner, options[i].name))
      problem_reject(problem, owner, report_path("/%s", options[i].name).text, "this must be set");
}

static size_t limit_named(const assim_problem *problem, const char *name, size_t fallback) {
  const Value *limit = member(&problem->limits, name);
  return limit ? (size_t)limit->number : fallback;
}

static size_t installed_memory(void) {
  long pages = sysconf(_SC_PHYS_PAGES);
  return pages > 0 ? size_mul((size_t)pages, (size_t)sysconf(_SC_PAGESIZE)) : SIZE_MAX;
}

static bool read_statement(assim_problem *problem, Job *job) {
  static const Host LIBRARY = {.fault = keep_fault};
  Reader reader = {
      .context = &job->context, .root = problem->tree.root, .host = &LIBRARY, .owner = problem};
  require_options(problem, problem->model, problem->model_type->options,
                  problem->model_type->option_count);
  require_options(problem, problem->method, problem->method_type->options,
                  problem->method_type->option_count);
  if (read_job(&reader, job) && !problem->tree.context.status)
    plan_job(&reader, job, job->context.byte_limit);
  context_close(&problem->tree.context);
  return job->task.view && !problem->tree.context.status;
}

static void run(assim_problem *problem, Job *job) {
  Context *context = &job->context, *errors = &problem->tree.context;
  context->deadline = job->timeout > 0 ? clock_seconds() + job->timeout : 0;
  allow_headroom(job);
  if (job->name)
    report_text(context, "name", job->name);
  problem->solved = !solve(context, job->method, &job->task, &problem->converged);
  if (context->status) {
    context_reject(errors, context->place, "%s", context->message);
    errors->status = context->status;
  }
}

assim_status assim_solve(assim_problem *problem, assim_progress progress, void *user) {
  if (!problem_is_open(problem))
    return problem_verdict(problem);
  Listener listener = {.progress = progress, .user = user};
  Job job = {.context = {.byte_limit = limit_named(problem, "memory_bytes", installed_memory() / 2),
                         .threads = limit_named(problem, "threads", 1),
                         .monitor = progress ? tell : NULL,
                         .listener = &listener,
                         .cancel = &listener.cancel,
                         .report = &problem->report}};
  problem->started = true;
  if (read_statement(problem, &job))
    run(problem, &job);
  context_close(&job.context);
  return problem_verdict(problem);
}
