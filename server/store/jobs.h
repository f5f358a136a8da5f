/* Changes to the table of jobs. Each function runs within a write. */
#ifndef STORE_JOBS_H
#define STORE_JOBS_H

#include "store/blob.h"

enum { JOB_ID_SIZE = 17 };

typedef struct {
  char text[JOB_ID_SIZE];
} JobId;

typedef enum { RUN_QUEUED, RUN_RUNNING, RUN_SUCCEEDED, RUN_FAILED, RUN_CANCELLED } RunStatus;
enum { RUN_STATUS_COUNT = RUN_CANCELLED + 1 };

const char *run_status_name(RunStatus status);
bool run_status_parse(const char *name, RunStatus *status);
static inline bool run_has_ended(RunStatus status) {
  return status >= RUN_SUCCEEDED;
}

/* What scheduling needs to know of a job. */
typedef struct {
  JobId id;
  JobId waits_for;      /* empty unless a parent has yet to hand over */
  JobId sweep;          /* empty unless it is a member of one */
  int64_t combinations; /* 0 unless it is a sweep */
  int64_t serial;       /* counts up with each job, and is never used again */
  int64_t priority;
  size_t memory_bytes;
  double timeout_seconds; /* 0 for none */
  bool isolated;          /* it runs a plugin */
  char plugin[256];       /* its name, where there are remote workers; not stored */
} QueuedJob;

typedef struct {
  RunStatus status;
  int64_t attempts;
  int64_t started_at, finished_at; /* 0 for not yet */
} RunState;

typedef struct {
  const char *name, *method, *model; /* each may be NULL */
  const char *labels;                /* a JSON object */
  const char *idempotency_key;       /* may be NULL */
  int64_t fingerprint;
  const char *values, *files; /* of a sweep's member, as JSON: its combination, and what it reads */
} JobDetails;

/* Adds a queued job with its first event, and returns its serial. */
int64_t jobs_insert(Db *db, const QueuedJob *job, const JobDetails *details);
/* These two also serve for reading. */
bool jobs_find_key(Db *db, const char *idempotency_key, JobId *id, int64_t *fingerprint);
bool jobs_exists(Db *db, const char *id);

/* Events on their way to the store are lines of JSON, each behind a letter for its kind. */
void events_add_status(Buffer *events, const JobId *id, const RunState *state);
void events_add_iteration(Buffer *events, const char *json);

typedef struct {
  RunState state;
  Buffer events;
  char *summary, *error;
  BlobWriter result; /* attached if the job succeeded */
} JobUpdate;

void jobs_update(Db *db, int64_t serial, const JobUpdate *update);
/* Returns false if the job no longer waits for one. */
bool jobs_attach_handover(Db *db, int64_t serial, const BlobWriter *handover);
/* In SQL, whether the row `old` of jobs cannot be deleted yet. */
#define JOB_IS_NEEDED                                                                              \
  "(EXISTS (SELECT 1 FROM jobs WHERE waits_for = old.id) OR"                                       \
  " EXISTS (SELECT 1 FROM jobs AS member WHERE sweep = old.id AND (finished_at IS NULL OR"         \
  "  EXISTS (SELECT 1 FROM jobs WHERE waits_for = member.id))))"
/* Takes a sweep's members with it. Returns false, and does nothing, if it is gone, a member has yet
 * to end, or a child has yet to take what it needs. */
bool jobs_delete(Db *db, int64_t serial, const char *id);

#endif
