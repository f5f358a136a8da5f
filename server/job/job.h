/* A job from bytes to bytes: read and check it, then run it into a packed result. `assimd run`,
 * the daemon's workers and remote workers all come through here. Any thread may call these; one
 * Job belongs to one thread at a time. */
#ifndef JOB_JOB_H
#define JOB_JOB_H

#include <cjson/cJSON.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>

#include "util/buffer.h"

typedef struct {
  const char *name; /* a base name */
  Bytes content;
} JobFile;

/* Nothing here is needed once job_read() has returned. */
typedef struct {
  Bytes text;
  const JobFile *files; /* uploaded with the job */
  size_t file_count;
  const char *folder; /* where to open `file` paths; NULL, as in the daemon, opens nothing */
  /* For `from_job`: what result_handover() took from the parent. Without it the job can be
   * checked but not run. */
  Bytes handover;
} JobSource;

typedef struct {
  size_t max_numbers; /* in the JSON text; 0 for no limit */
  size_t max_depth;   /* of nesting; 0 for the default */
  size_t memory_bytes;
  size_t reading_bytes; /* a lower limit on what reading the job may take; 0 for none */
  size_t threads;
  size_t programs;           /* copies of a plugin's program, if more than `threads` */
  const char *plugin_folder; /* NULL if there is none */
  /* Reading ends as JOB_TOO_LARGE once `cancel` is set, or after `reading_seconds`. Both are
   * optional. */
  const atomic_bool *cancel;
  double reading_seconds;
  bool load_plugins; /* false in a process that a plugin must not be able to crash */
} JobSettings;

typedef enum {
  JOB_ACCEPTED,
  JOB_UNREADABLE,   /* not JSON; the fault's detail has the line and column */
  JOB_INVALID,      /* one fault or more */
  JOB_TOO_LARGE,    /* past a limit or the memory budget; the fault has the figure */
  JOB_NEEDS_PLUGIN, /* names a plugin or a NetCDF file, and load_plugins is false */
} JobVerdict;

typedef struct Job Job;

/* On acceptance sets *job. Otherwise sets *faults to a list of {"pointer", "detail"}, which the
 * caller deletes; that is NULL only if memory ran out. */
JobVerdict job_read(const JobSource *source, const JobSettings *settings, Job **job,
                    cJSON **faults);
void job_free(Job *job);
/* Appends one of the faults as "POINTER: DETAIL". */
void job_fault_text(Buffer *text, const cJSON *fault);

/* An object that the job owns, with those of these keys that apply: name, description, labels,
 * priority, timeout_seconds, from_job, plugin, method, model, files (the base names that it uses),
 * state_size, steps, observations, estimated_parameters, solver_bytes (the estimate of the
 * result's figure), memory_bytes (of the whole job, input and reserve included) and warnings. */
const cJSON *job_description(const Job *job);

typedef struct {
  const atomic_bool *cancel; /* may be NULL */
  atomic_int *spare_cores;   /* may be NULL: see Context */
  /* Optional. Each iteration as one line of JSON: iteration, cost, gradient_norm, seconds, ... */
  void (*progress)(void *listener, const char *json);
  void *listener;
  ByteSink result; /* receives the packed result, in order, while the job runs */
} JobHooks;

typedef enum { JOB_CONVERGED, JOB_UNCONVERGED, JOB_FAILED, JOB_CANCELLED, JOB_TIMED_OUT } JobEnd;

typedef struct {
  JobEnd end;
  char error[1024];
  /* With a result: converged, stop_reason, iterations, cost, parameters, scores,
   * diagnostics.streams, twin.rmse, warnings and resources. The caller frees this JSON text. */
  char *summary;
} JobOutcome;

/* Runs a job once. It keeps the job's own timeout. */
JobOutcome job_run(Job *job, const JobHooks *hooks);

/* Checks tangents and adjoints: {"pointer", "tangent", "adjoint", "passed"} for the model and each
 * stream, with NAN for an error that could not be measured. The caller deletes the list. If there
 * is none, *error says why and lasts as long as the job. */
cJSON *job_check_derivatives(Job *job, const char **error);

/* {"models": [...], "methods": [...], "keys": [...]}, with options and defaults. The caller deletes
 * it. */
cJSON *job_capabilities(void);

#endif
