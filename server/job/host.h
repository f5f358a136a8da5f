/* What the server adds to the core's reader of jobs (core/job/): JSON, files, plugins, chained
 * jobs and a description. */
#ifndef JOB_HOST_H
#define JOB_HOST_H

#include "job/feed.h"
#include "job/parts.h"
#include "result/result.h"
#include "table/table.h"
#include "util/json.h"

typedef struct Parent Parent;
typedef struct Slice Slice;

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
  Tree *tree;   /* of the job that is read */
  Slice *slice; /* NULL unless it is a feed's */
  Buffer paths; /* of the uploads named so far, as pointers into the document */
  cJSON *faults;
  bool needs_isolation; /* a file was left unread, so what was built is not the job */
} Reading;

static inline Reading *reading(const Reader *reader) {
  return reader->owner;
}

/* job.c */
void list_fault(Reader *reader, const Value *value, const char *below, char *detail);

/* feed.c. list_series() returns NULL on a fault, and fills in only the files and columns. */
Series *list_series(Reader *reader, size_t *streams, size_t *count);
/* Whether the job's background error is that of every forecast, and so is never handed over. */
bool keeps_its_error(const Value *root);
/* Whether its window, left open, has no fixed step. */
bool steps_at_its_rows(const Value *root);

/* slice.c. A slice is opened before the job is read, and finished after. */
bool set_number(Reader *reader, Value *object, const char *key, double number);
bool open_slice(Reader *reader, Bytes bytes, Job *job);
bool finish_slice(Reader *reader, Job *job);
bool slice_has(const Slice *slice, const Value *owner);
/* As table_read(), for an owner that it has. */
Status slice_read(Context *context, const Slice *slice, const Value *owner, const TableQuery *query,
                  Table *table);

/* files.c */
bool file_lacks_columns(Reader *reader, const Value *owner, const Value *names, size_t width,
                        Job *job, bool *lacks);
const char *base_name(const char *path);
bool read_field_rows(Reader *reader, const Value *owner, const Variable *field, Job *job,
                     Table *table);
bool read_file_columns(Reader *reader, const Value *owner, const Value *stds, size_t width,
                       Job *job, Table *table);
void warn_of_unread_uploads(Reader *reader);

/* file_arrays.c */
bool load_file_arrays(Reader *reader);
bool load_state_arrays(Reader *reader, const Model *model);
bool load_field_array(Reader *reader, Value *json, const Variable *field);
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
