/* What the server adds to the core's reader of jobs (core/job/): JSON, files, plugins, chained
 * jobs and a description. */
#ifndef JOB_HOST_H
#define JOB_HOST_H

#include "job/document.h"
#include "job/parts.h"
#include "result/result.h"
#include "table/table.h"
#include "util/json.h"

typedef struct Parent Parent;

/* Every Job of the server begins one of these. */
typedef struct {
  Job job;
  cJSON *description;
  Report warning_keeper;      /* the context's report outside a run */
  Parent *parent;             /* while the job is read */
  bool awaits_parent;         /* its background is a placeholder */
  bool parent_observed_start; /* the parent used observations at this window's first time */
  bool spent;
} HostedJob;

static inline HostedJob *hosted(const Job *job) {
  return (HostedJob *)job;
}

/* The owner of every Reader of the server. */
typedef struct {
  Job *job;
  const JobSource *source;
  const JobSettings *settings;
  Document document;
  Buffer paths; /* of the uploads named so far, as pointers into the document */
  cJSON *faults;
} Reading;

static inline Reading *reading(const Reader *reader) {
  return reader->owner;
}

/* files.c */
bool file_lacks_columns(Reader *reader, const Value *owner, const Value *names, size_t width,
                        Job *job, bool *lacks);
bool read_file_columns(Reader *reader, const Value *owner, const Value *stds, size_t width,
                       Job *job, Table *table);
void warn_of_unread_uploads(Reader *reader);

/* file_arrays.c */
bool load_file_arrays(Reader *reader);
bool load_state_arrays(Reader *reader, const Model *model);
bool read_file_grid(Reader *reader, Value *json, Grid *grid);
void free_file_arrays(Context *context, const Value *tree);

/* chain.c */
bool read_parent_mean(Reader *reader, const Value *from_job, Job *job);
bool read_parent_error(Reader *reader, const Value *from_job, Job *job);
void skip_used_rows(Job *job);
/* Adds to the core's handover what only the job knows. */
void report_handover(Job *job);
void warn_of_shared_observations(Job *job);

/* description.c */
bool description_open(Job *job);
void describe_text(Job *job, const char *key, const char *text);
void describe_file(Job *job, const char *base_name);
void describe_job(Job *job, const Value *root);

#endif
