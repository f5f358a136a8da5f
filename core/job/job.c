/* Reads a job part by part. A part at fault stops only the checks that depend on it. */
#include "base/parallel.h"
#include "job/parts.h"

bool read_window_and_model(Reader *reader, Job *job, bool has_window) {
  const Value *root = reader->root, *model = member(root, "model");
  job->window_unknown = !has_window;
  if (!has_window)
    job->problem.window = (Window){.dt = 1};
  return (!job->window_open || settle_window(reader, job_part(job, root, "window"), model,
                                             job_part(job, root, "observations"), job)) &&
         read_model(reader, model, job) && has_window;
}

bool read_priors_and_streams(Reader *reader, Job *job) {
  const Value *root = reader->root, *background = job_part(job, root, "background");
  if (!background)
    required(reader, job->entry ? job->entry : root, "background");
  if (job->model && reader->host->load_state_arrays && !job->has_state_arrays &&
      !reader->host->load_state_arrays(reader, job->model))
    return false;
  job->has_state_arrays = true;
  bool good = read_derived(reader, member(member(root, "output"), "derived"), job);
  good &= read_twin(reader, member(root, "twin"), job);
  good &= read_background(reader, background, job);
  good &= read_model_error(reader, member(root, "model_error"), job);
  good &= read_streams(reader, job_part(job, root, "observations"), job);
  bool skips = false;
  good &= read_flag(reader, member(background, "skip_used"), &skips);
  if (good && skips)
    reader->host->skip_used_rows(job);
  /* Until the parent has ended, there is only a stand-in for its covariance. */
  if (good && skips && job->problem.background.augmented)
    good = leave_out_late_totals(reader, job_part(job, root, "observations"), job);
  return good && !job->window_unknown && pad_for_totals(reader, job);
}

bool read_job(Reader *reader, Job *job) {
  Value *root = reader->root;
  root->rule = &JOB_RULE;
  if (!check_keys(reader, root))
    return false;
  read_metadata(reader, root, job);
  bool good = read_output(reader, member(root, "output"), job);
  const Value *experiments = member(root, "experiments");
  bool has_window = experiments || read_window(reader, member(root, "window"), job);
  good &= read_method(reader, member(root, "method"), job);
  good &= read_cycle(reader, member(root, "cycle"), job);
  if (experiments)
    return good && read_experiments(reader, experiments, job);
  good &= read_window_and_model(reader, job, has_window);
  return !(has_window && job->window_open) && read_priors_and_streams(reader, job) && good;
}

void plan_job(Reader *reader, Job *job, size_t memory_bytes) {
  Context *context = &job->context;
  if (!job->problem.experiments)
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
