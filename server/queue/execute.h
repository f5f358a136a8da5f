/* Checking and running a job, in this process or in a child. A plugin is free to crash a child, and
 * a child can be killed in the middle of any operation. Each call blocks until it is over. */
#ifndef QUEUE_EXECUTE_H
#define QUEUE_EXECUTE_H

#include "job/editable.h"

/* Once, before any job. Jobs borrow extra threads while processors are idle. */
void execute_set_limits(size_t processors, size_t blas_callers);

/* These work in a child if the settings load plugins, or if as many threads of this process are
 * computing as OpenBLAS can serve. */
JobCheck execute_check(const JobSource *source, const JobSettings *settings);
JobOutcome execute_job(const JobSource *source, const JobSettings *settings, JobHooks hooks);

/* Always in this process. */
JobCheck direct_check(const JobSource *source, const JobSettings *settings);
JobOutcome direct_run(const JobSource *source, const JobSettings *settings, const JobHooks *hooks);

/* Always in a child, which is killed on cancellation, after settings->reading_seconds of a check,
 * or when this process dies. */
JobCheck isolated_check(const JobSource *source, const JobSettings *settings);
JobOutcome isolated_run(const JobSource *source, const JobSettings *settings,
                        const JobHooks *hooks);

/* The child is this program, started with this subcommand, which must call isolated_serve(). */
#define ISOLATED_COMMAND "isolated-job"
bool isolated_serve(void);

/* The failure of a job that was refused with these faults. */
JobOutcome outcome_of_faults(const cJSON *faults);

#endif
