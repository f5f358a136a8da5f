/* Which plugin a job needs and which a folder holds, found without loading any. */
#ifndef QUEUE_PLUGINS_H
#define QUEUE_PLUGINS_H

#include "job/job.h"
#include "store/jobs.h"

/* Sets job->plugin, to "" if the job names none. */
void plugin_of_job(Bytes text, const JobSettings *settings, QueuedJob *job);
/* In both, the folder may be NULL. */
bool plugin_is_in(const char *folder, const char *name);
/* A list of names, which the caller deletes. */
cJSON *plugins_in(const char *folder);

#endif
