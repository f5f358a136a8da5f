/* Checking and running a job, in this process or in a child that a plugin is free to crash. Each
 * call blocks until it is over. */
#ifndef QUEUE_EXECUTE_H
#define QUEUE_EXECUTE_H

#include "job/job.h"
#include "util/buffer.h"
#include "util/json.h"

typedef struct {
  JobVerdict verdict;
  /* The job's description if it was accepted, else its faults; NULL if memory ran out. The caller
   * deletes it. */
  cJSON *report;
} JobCheck;

JobCheck execute_check(const JobSource *source, const JobSettings *settings);
JobOutcome execute_run(const JobSource *source, const JobSettings *settings, const JobHooks *hooks);

/* The child is killed when `cancel` is set, after `seconds`, or when this process dies. */
JobCheck isolated_check(const JobSource *source, const JobSettings *settings,
                        const atomic_bool *cancel, double seconds);
JobOutcome isolated_run(const JobSource *source, const JobSettings *settings,
                        const JobHooks *hooks);

/* How every worker runs a job: in a child if it is `isolated`, else in this process. */
JobOutcome execute_job(const JobSource *source, const JobSettings *settings, const JobHooks *hooks,
                       bool isolated);

/* The child is this program, started with this subcommand, which must call isolated_serve(). */
#define ISOLATED_COMMAND "isolated-job"
bool isolated_serve(void);

/* A list of one fault. */
cJSON *single_fault(const char *pointer, const char *detail);

#endif
