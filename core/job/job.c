/* Reads a job part by part. A part at fault stops only the checks that depend on it. */
#include "base/parallel.h"
#include "job/parts.h"

bool read_job(Reader *reader, Job *job) {
  Value *root = reader->root;
  root->rule = &JOB_RULE;
  if (!check_keys(reader, root))
    return false;
  read_metadata(reader, root, job);
  bool good = read_output(reader, member(root, "output"), job);
  bool has_window = read_window(reader, member(root, "window"), job);
  good &= read_method(reader, member(root, "method"), job);
  good &= read_cycle(reader, member(root, "cycle"), job);
  job->window_unknown = !has_window;
  if (!has_window)
    job->problem.window = (Window){.dt = 1};
  const Value *model = member(root, "model"), *streams = member(root, "observations");
  if (job->window_open && !settle_window(reader, member(root, "window"), model, streams, job))
    return false;
  good &= read_model(reader, model, job);
  if (job->model && reader->host->load_state_arrays &&
      !reader->host->load_state_arrays(reader, job->model))
    return false;
  good &= read_derived(reader, member(member(root, "output"), "derived"), job);
  good &= read_twin(reader, member(root, "twin"), job);
  good &= read_background(reader, member(root, "background"), job);
  good &= read_model_error(reader, member(root, "model_error"), job);
  good &= read_streams(reader, streams, job);
  const Value *skip_used = member(member(root, "background"), "skip_used");
  bool skips = false;
  good &= read_flag(reader, skip_used, &skips);
  if (good && skips)
    reader->host->skip_used_rows(job);
  return good && has_window && pad_for_totals(reader, job);
}

void plan_job(Reader *reader, Job *job, size_t memory_bytes) {
  Context *context = &job->context;
  problem_prepare(context, &job->problem);
  const View *view = view_new(context, &job->problem);
  if (!accept_status(reader, reader->root))
    return;
  context->byte_limit = memory_bytes;
  job->task = (Task){.view = view,
                     .options = job->options,
                     .budget = memory_bytes ? memory_bytes - context->bytes : SIZE_MAX,
                     .threads = parallel_width(context)};
  if (!solve_check(context, job->method, &job->task, &job->solver_bytes) &&
      !(job->solver_bytes <= (double)job->task.budget))
    context_fail(context, STATUS_TOO_LARGE,
                 "the job needs about %.1f MB of memory, and the limit is %.1f MB",
                 (job->solver_bytes + (double)context->bytes) / 1e6, (double)memory_bytes / 1e6);
  if (!accept_status(reader, reader->root))
    job->task.view = NULL;
}

/* An estimate may be a quarter too low, or miss small blocks, which must not fail an accepted job.
 */
static const double HEADROOM_FACTOR = 1.5, HEADROOM_BYTES = 4e6;

void allow_headroom(Job *job) {
  Context *context = &job->context;
  double allowed = (double)context->bytes + HEADROOM_FACTOR * job->solver_bytes + HEADROOM_BYTES;
  if (context->byte_limit && allowed > (double)context->byte_limit)
    context->byte_limit = allowed < (double)SIZE_MAX ? (size_t)allowed : SIZE_MAX;
}
