#include "queue/check.h"

#include <math.h>

#include "queue/plugins.h"

enum { QUICK_CHECK_BYTES = 64 << 20 };
static const double QUICK_CHECK_SECONDS = 0.5;

size_t source_bytes(const JobSource *source) {
  size_t size = source->text.size;
  for (size_t i = 0; i < source->file_count; i++)
    size += source->files[i].content.size;
  return size;
}

JobCheck check_once(Queue *queue, bool quick, QueuedJob *job, const JobSource *source,
                    const atomic_bool *cancel) {
  Runner *remote = queue_settings(queue)->remote;
  JobSettings settings = queue_settings(queue)->job;
  settings.cancel = cancel;
  settings.reading_seconds = (double)queue_settings(queue)->check_timeout;
  settings.load_plugins = job->isolated;
  if (remote && job->isolated)
    plugin_of_job(source->text, &settings, job);
  else if (remote && !settings.plugin_folder)
    settings.plugin_folder = ""; /* not opened here: a worker may have one */
  if (remote && *job->plugin && !plugin_is_in(settings.plugin_folder, job->plugin))
    return remote->check(remote, job, source, settings.cancel);
  if (!quick)
    return isolated_check(source, &settings);
  settings.reading_bytes = size_min(QUICK_CHECK_BYTES, settings.memory_bytes);
  settings.reading_seconds = QUICK_CHECK_SECONDS;
  return execute_check(source, &settings);
}

JobCheck check_fully(Queue *queue, QueuedJob *job, const JobSource *source,
                     const atomic_bool *cancel) {
  for (bool quick = !job->isolated && source_bytes(source) <= QUICK_INPUT_BYTES;; quick = false) {
    JobCheck check = check_once(queue, quick, job, source, cancel);
    bool needs_plugin = check.verdict == JOB_NEEDS_PLUGIN && !job->isolated;
    if (!needs_plugin && !(quick && check.verdict == JOB_TOO_LARGE))
      return check;
    job->isolated |= needs_plugin;
    cJSON_Delete(check.report);
  }
}

void schedule_as_described(QueuedJob *job, const cJSON *description) {
  job->priority =
      json_at(description, "priority") ? (int64_t)json_number(description, "priority") : 0;
  job->memory_bytes = (size_t)fmax(json_number(description, "memory_bytes"), 0);
  job->timeout_seconds = fmax(json_number(description, "timeout_seconds"), 0);
}
