/* assim_solve(): builds the problem that was stated, checks it against the method, and runs it. */
#include <float.h>
#include <math.h>
#include <unistd.h>

#include "api/statement.h"
#include "base/parallel.h"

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

static Status check_required(assim_problem *statement) {
  for (PartKind kind = 0; kind < PART_STATE; kind++) {
    const Part *part = statement->parts[kind].first;
    for (size_t i = 0; i < part->option_count; i++)
      if (part->options[i].required && !part->settings[i].given)
        part_reject(&statement->context, part, i, "this must be set");
  }
  return statement->context.status;
}

static Status read_window(assim_problem *statement, Problem *problem) {
  const Part *part = statement->parts[PART_WINDOW].first;
  const OptionValue *output = statement->parts[PART_OUTPUT].first->settings;
  Window window = problem->window =
      (Window){.start = part->settings[WINDOW_START].number,
               .dt = part->settings[WINDOW_DT].number,
               .steps = (size_t)part->settings[WINDOW_STEPS].number,
               .forecast_steps = (size_t)output[OUTPUT_FORECAST].number};
  problem->output_every = (size_t)output[OUTPUT_EVERY].number;
  if (output[OUTPUT_STD].given)
    problem->output_std = output[OUTPUT_STD].number != 0 ? STD_WANTED : STD_UNWANTED;
  double largest =
      fmax(fabs(window.start), fabs(window_time(&window, window.steps + window.forecast_steps)));
  if (window.dt < 1e3 * DBL_EPSILON * largest)
    part_reject(&statement->context, part, WINDOW_DT,
                "such steps cannot be told apart at times as large as %g", largest);
  return statement->context.status;
}

static Status read_cycle(Context *context, const Part *part, Cycle *cycle) {
  const OptionValue *settings = part->settings;
  *cycle = (Cycle){
      .steps = (size_t)settings[CYCLE_STEPS].number,
      .shift = (size_t)settings[settings[CYCLE_SHIFT].given ? CYCLE_SHIFT : CYCLE_STEPS].number,
      .covariance = (CycleCovariance)settings[CYCLE_COVARIANCE].choice,
      .inflation = settings[CYCLE_INFLATION].number};
  if (part_is_given(part) && !cycle->steps)
    part_reject(context, part, CYCLE_STEPS, "a cycle needs this");
  if (cycle->shift > cycle->steps)
    part_reject(context, part, CYCLE_SHIFT, "one beyond \"steps\" would leave observations out");
  if (cycle->covariance == CYCLE_FIXED)
    part_forbid(context, part, CYCLE_INFLATION, "the covariance is fixed");
  return context->status;
}

static void apply_limits(Context *context, const OptionValue *limits) {
  long pages = sysconf(_SC_PHYS_PAGES);
  size_t installed = pages > 0 ? size_mul((size_t)pages, (size_t)sysconf(_SC_PAGESIZE)) : SIZE_MAX;
  context->threads = (size_t)limits[LIMIT_THREADS].number;
  context->byte_limit =
      limits[LIMIT_MEMORY].given ? (size_t)limits[LIMIT_MEMORY].number : installed / 2;
}

static Status build(assim_problem *statement, Problem *problem) {
  Context *context = &statement->context;
  if (check_required(statement) || read_window(statement, problem) ||
      read_cycle(context, statement->parts[PART_CYCLE].first, &problem->cycle))
    return context->status;
  problem->model = build_model(statement, &problem->window);
  if (!problem->model || build_priors(statement, problem) || build_streams(statement, problem))
    return context->status;
  return problem_prepare(context, problem);
}

static void run(assim_problem *statement) {
  Context *context = &statement->context;
  Problem problem = {0};
  apply_limits(context, statement->parts[PART_LIMITS].first->settings);
  const View *view = build(statement, &problem) ? NULL : view_new(context, &problem);
  if (!view)
    return;
  Task task = {.view = view,
               .options = statement->parts[PART_METHOD].first->settings,
               .budget = context->byte_limit - context->bytes,
               .threads = parallel_width(context)};
  double bytes = 0;
  if (solve_check(context, statement->method, &task, &bytes))
    return;
  if (!(bytes <= (double)task.budget)) {
    context_fail(context, STATUS_TOO_LARGE,
                 "the problem needs about %.1f MB of memory, and limits/memory_bytes is %.1f MB",
                 (bytes + (double)context->bytes) / 1e6, (double)context->byte_limit / 1e6);
    return;
  }
  /* An estimate may be a quarter out, which should not fail a problem that was accepted. */
  context->byte_limit =
      size_max(context->byte_limit, size_add(context->bytes, (size_t)(1.5 * bytes + 4e6)));
  statement->solved = !solve(context, statement->method, &task, &statement->converged);
}

assim_status assim_solve(assim_problem *problem, assim_progress progress, void *user) {
  if (!problem_is_open(problem))
    return problem_verdict(problem);
  Context *context = &problem->context;
  Listener listener = {.progress = progress, .user = user};
  problem->started = true;
  context->monitor = progress ? tell : NULL;
  context->listener = &listener;
  context->cancel = &listener.cancel;
  run(problem);
  context->listener = NULL;
  context->cancel = NULL;
  context_close(context);
  return problem_verdict(problem);
}
