#include "queue/execute.h"

#include <stdio.h>

#include "util/buffer.h"

JobCheck direct_check(const JobSource *source, const JobSettings *settings) {
  Job *job = NULL;
  JobCheck check = {0};
  check.verdict = job_read(source, settings, &job, &check.report);
  if (check.verdict == JOB_ACCEPTED) {
    check.report = cJSON_Duplicate(job_description(job), true);
    job_free(job);
  }
  return check;
}

/* A job that was accepted can still be refused here: the limits may have been lowered since, or
 * its parent may have handed over something that does not fit it. */
JobOutcome outcome_of_faults(const cJSON *faults) {
  JobOutcome outcome = {.end = JOB_FAILED};
  Buffer text = {0};
  const cJSON *fault = NULL;
  cJSON_ArrayForEach (fault, faults) {
    buffer_text(&text, text.size ? "; " : "");
    job_fault_text(&text, fault);
  }
  snprintf(outcome.error, sizeof outcome.error, "%s", text.size ? text.data : "out of memory");
  buffer_free(&text);
  return outcome;
}

JobOutcome direct_run(const JobSource *source, const JobSettings *settings, const JobHooks *hooks) {
  Job *job = NULL;
  cJSON *faults = NULL;
  JobSettings cancellable = *settings;
  cancellable.cancel = hooks->cancel;
  if (job_read(source, &cancellable, &job, &faults) != JOB_ACCEPTED) {
    JobOutcome outcome = outcome_of_faults(faults);
    cJSON_Delete(faults);
    return outcome;
  }
  JobOutcome outcome = job_run(job, hooks);
  job_free(job);
  return outcome;
}

/* Each thread that computes takes one from spare_cores, which may go below zero. At least_spare,
 * they hold all of OpenBLAS's buffers, which belong to the process as these do. */
static atomic_int spare_cores;
static int least_spare;

void execute_set_limits(size_t processors, size_t blas_callers) {
  atomic_store(&spare_cores, (int)size_min(processors, blas_callers));
  least_spare = atomic_load(&spare_cores) - (int)blas_callers;
}

JobCheck execute_check(const JobSource *source, const JobSettings *settings) {
  bool here = atomic_fetch_sub(&spare_cores, 1) > least_spare && !settings->load_plugins;
  JobCheck check = (here ? direct_check : isolated_check)(source, settings);
  atomic_fetch_add(&spare_cores, 1);
  return check;
}

JobOutcome execute_job(const JobSource *source, const JobSettings *settings, JobHooks hooks) {
  bool here = atomic_fetch_sub(&spare_cores, 1) > least_spare && !settings->load_plugins;
  hooks.spare_cores = &spare_cores;
  JobOutcome outcome = (here ? direct_run : isolated_run)(source, settings, &hooks);
  atomic_fetch_add(&spare_cores, 1);
  return outcome;
}
