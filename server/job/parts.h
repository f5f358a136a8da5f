/* The inside of a job, and the readers of its parts. Each reader returns whether later parts can
 * build on what it read; it may have recorded faults either way. */
#ifndef JOB_PARTS_H
#define JOB_PARTS_H

#include "job/reader.h"
#include "result/result.h"
#include "solve/solve.h"
#include "table/table.h"

typedef struct Parent Parent;

struct Job {
  Context context; /* owns everything but the description */
  cJSON *description;
  Report warning_keeper; /* the context's report outside a run */

  Calendar calendar;
  const ModelType *model_type;
  ModelSpec spec;
  Model *model;
  Problem problem;
  const Method *method;
  OptionValue options[MOST_OPTIONS];
  Task task;

  const char *name;
  double timeout, solver_bytes;
  Parent *parent;             /* while the job is read */
  bool awaits_parent;         /* its background is a placeholder */
  bool parent_observed_start; /* the parent used observations at this window's first time */
  bool window_unknown;        /* it is at fault: an empty one stands in, and no time is checked */
  bool spent;
};

/* window.c. `output` is read with the window because a model is told the length of the forecast. */
bool read_window(Reader *reader, const cJSON *json, Job *job);
bool read_output(Reader *reader, const cJSON *json, Job *job);
/* Numbers, or dates in a dated window, as model times. */
bool read_times(Reader *reader, const cJSON *json, const Job *job, Numbers *times);
/* A model time as the job would write it. */
Path time_text(const Calendar *calendar, double time);

/* model.c */
bool read_model(Reader *reader, const cJSON *json, Job *job);
OptionTable model_options(const ModelType *type, Path *owner);
/* states.c */
bool read_states(Reader *reader, const cJSON *json, ModelSpec *spec);
bool read_parameters(Reader *reader, const cJSON *json, ModelSpec *spec);
/* inputs.c */
bool read_inputs(Reader *reader, const cJSON *json, Job *job);

/* files.c. Reads the columns that a stream or an input names; `stds` may be NULL. */
#define FILE_KEYS                                                                                  \
  "where", "missing", "time_format", "decimal", "time_zone", "header", "across", "sheet",          \
      "replace", "flags", "comments", "select"
bool names_columns(const Reader *reader, const cJSON *json);
/* Whether its file's header has the times, so that it has no `time` or `values`. */
bool runs_across(const cJSON *owner);
/* A row has `width` values. */
bool read_file_columns(Reader *reader, const cJSON *owner, const cJSON *stds, size_t width,
                       Job *job, Table *table);
void warn_of_unread_uploads(Reader *reader);

/* file_arrays.c */
bool load_file_arrays(Reader *reader, Job *job);
void free_file_arrays(Reader *reader);

/* errors.c */
#define ERROR_KEYS "std", "variance", "covariance", "ensemble"

/* Named runs of a vector: the model's variables, or the outputs of a stream. */
typedef struct {
  const Variable *variables;
  size_t count, size;
} Layout;

typedef enum {
  VECTOR_SPREAD = 1,  /* no entry is negative */
  VECTOR_NO_ZERO = 2, /* nor zero */
  VECTOR_PARTIAL = 4, /* a variable that is left out is zero */
} VectorRules;

Layout model_layout(const Model *model);
/* A number, a list, or an object by variable name. NULL on a fault. */
double *read_vector(Reader *reader, const cJSON *json, Layout layout, unsigned rules);
/* What can be checked of an error when the size that it should have is unknown. Returns false. */
bool check_spread_alone(Reader *reader, const cJSON *owner, unsigned rules);
/* Finds the one of ERROR_KEYS that is present, and checks that `correlation` suits it. */
bool find_error(Reader *reader, const cJSON *owner, const cJSON **error);
bool error_is_spread(const cJSON *error);
/* Takes the roots if `error` is a `variance`. */
void spread_to_std(const cJSON *error, size_t count, double *values);
bool read_correlation(Reader *reader, const cJSON *json, size_t fields, Correlation *correlation);
bool read_members(Reader *reader, const cJSON *json, size_t size, Numbers *members);
bool read_background(Reader *reader, const cJSON *json, Job *job);
bool read_model_error(Reader *reader, const cJSON *json, Job *job);

/* chain.c. These fill in what the job's own background leaves out, in this order. */
bool read_parent_mean(Reader *reader, const cJSON *from_job, Job *job);
bool read_parent_error(Reader *reader, const cJSON *from_job, Job *job);
/* Adds to the core's handover what only the job knows. */
void report_handover(Job *job);
void warn_of_shared_observations(Job *job);

/* streams.c and stream_errors.c */
bool read_streams(Reader *reader, const cJSON *json, Job *job);

typedef struct {
  const cJSON *json, *error;
  OperatorSpec spec;
  double *column_spread; /* rows × outputs or rows × 1, when `error` names columns of a file */
  size_t spread_columns;
} StreamSource;
bool read_stream_error(Reader *reader, const StreamSource *source, const Job *job, Stream *stream);

/* method.c and twin.c */
bool read_method(Reader *reader, const cJSON *json, Job *job);
bool read_cycle(Reader *reader, const cJSON *json, Job *job);
bool read_twin(Reader *reader, const cJSON *json, Job *job);

/* description.c */
bool description_open(Job *job);
void read_metadata(Reader *reader, const cJSON *root, Job *job);
void describe_text(Job *job, const char *key, const char *text);
void describe_file(Job *job, const char *base_name);
void describe_sizes(Job *job);

#endif
