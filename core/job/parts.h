/* The inside of a job, and the readers of its parts. Each reader returns whether later parts can
 * build on what it read; it may have recorded faults either way. */
#ifndef JOB_PARTS_H
#define JOB_PARTS_H

#include "job/reader.h"
#include "solve/solve.h"
#include "util/date.h"

struct Job {
  Context context; /* owns everything */

  Calendar calendar;
  const ModelType *model_type;
  ModelSpec spec;
  Model *model; /* as stated: problem.model has any hidden states of totals.c too */
  size_t next_total_event;
  Problem problem;
  const Method *method;
  OptionValue options[MOST_OPTIONS];
  Task task;

  /* While an experiment is read: its entry, if it has one, and a model that it can take as it is.
   */
  const Value *entry;
  Model *compiled;
  bool has_state_arrays; /* the host has loaded those of every experiment */

  const char *name;
  double timeout, solver_bytes;
  size_t first_step;   /* of the stated window, at which this one starts */
  bool window_unknown; /* it is at fault: an empty one stands in, and no time is checked */
  bool window_open;    /* it has no steps yet: settle_window() finds them */
};

/* job.c. A host reads the job, plans it within `memory_bytes` (0 for no limit), allows headroom and
 * calls solve(). The tree is not needed after the plan, which sets task.view if it is made. */
bool read_job(Reader *reader, Job *job);
void plan_job(Reader *reader, Job *job, size_t memory_bytes);
void allow_headroom(Job *job);
/* The two halves of a job or an experiment, after read_window(). */
bool read_window_and_model(Reader *reader, Job *job, bool has_window);
bool read_priors_and_streams(Reader *reader, Job *job);

/* experiments.c */
bool read_experiments(Reader *reader, const Value *json, Job *job);
/* A member of `owner`, unless the experiment that is being read replaces it. */
static inline const Value *job_part(const Job *job, const Value *owner, const char *key) {
  return member(job->entry, key) ? member(job->entry, key) : member(owner, key);
}

/* window.c. `output` is read with the window because a model is told the length of the forecast. */
bool read_window(Reader *reader, const Value *json, Job *job);
/* Ends an open window, for which it reads the model and the streams once and discards them. If they
 * are at fault, they stay and it returns false. */
bool settle_window(Reader *reader, const Value *json, const Value *model, const Value *streams,
                   Job *job);
/* Numbers, or dates in a dated window, as model times. */
bool read_times(Reader *reader, const Value *json, const Job *job, Numbers *times);
/* A model time as the job would write it. */
Path time_text(const Calendar *calendar, double time);

/* output.c. The derived quantities wait for the model. */
bool read_output(Reader *reader, const Value *json, Job *job);
bool read_derived(Reader *reader, const Value *json, Job *job);

/* model.c */
bool read_named_expressions(Reader *reader, const Value *json, const Formula **formulas,
                            size_t *count);
bool read_model(Reader *reader, const Value *json, Job *job);
OptionTable model_options(const ModelType *type, Path *owner);
/* states.c */
bool read_states(Reader *reader, const Value *json, ModelSpec *spec);
bool read_parameters(Reader *reader, const Value *json, ModelSpec *spec);
/* Whether a parameter or an input is a field, and its grid. */
bool is_field(const Value *json);
bool read_grid(Reader *reader, const Value *json, Variable *variable);
/* field_parameters.c. The field has its variable, and `points` has room. */
bool read_field_parameter(Reader *reader, const Value *json, ParameterField *field,
                          Parameter *points);
/* One number for every point, or a list. NULL on a fault. */
double *read_field_values(Reader *reader, const Value *json, const Variable *field, unsigned rules);
/* steady.c. It follows the rest of the background. */
bool read_steady(Reader *reader, const Value *json, Job *job);
/* events.c */
bool read_events(Reader *reader, const Value *json, Job *job);
bool read_tables(Reader *reader, const Value *json, Job *job);
/* inputs.c */
bool read_inputs(Reader *reader, const Value *json, Job *job);

static inline bool names_columns(const Value *json) {
  return is_text(first_item(json));
}

/* Whether its file's header has the times, so that it has no `time` or `values`. */
static inline bool runs_across(const Value *owner) {
  return member(owner, "file") && is_true(member(owner, "across"));
}

/* covariates.c. `owner` has `rows` rows of `width` values. With no rows, covariates get
 * only their names. */
bool read_further_columns(Reader *reader, const Value *owner, const Value *names, size_t width,
                          size_t rows, Job *job, Numbers *numbers);
bool read_covariates(Reader *reader, const Value *owner, size_t width, size_t rows, Job *job,
                     const Input **covariates, size_t *count);

/* formulas.c: collects the entries of a state vector that are expressions. */
typedef struct {
  const Model *model;
  bool of_time; /* they may read inputs and `t` */
  struct Compiler *compiler;
  size_t *places, count;
} FormulaReader;
/* The entries from `offset`: a whole variable, or if that is NULL, one. */
bool formula_add(Reader *reader, FormulaReader *formulas, const Value *json,
                 const Variable *variable, size_t offset);
/* Must follow any formula_add(). */
bool formulas_finish(Reader *reader, FormulaReader *formulas, const Value *json,
                     StateFormula *result);

/* Under a model that does not change, rows that give no time are all at the window's start. */
static inline bool rows_are_simultaneous(const Value *stream, const Job *job) {
  return job->model && job->model->unchanging && !member(stream, "first") &&
         !member(stream, "every");
}

/* errors.c */
#define ERROR_KEYS "std", "variance", "covariance", "ensemble"

/* Named runs of a vector: the model's variables, or the outputs of a stream. */
typedef struct {
  const Variable *variables;
  size_t count, size;
  FormulaReader *formulas; /* NULL if no entry may be an expression */
} Layout;

typedef enum {
  VECTOR_SPREAD = 1,  /* no entry is negative */
  VECTOR_NO_ZERO = 2, /* nor zero */
  VECTOR_PARTIAL = 4, /* a variable that is left out is zero */
  VECTOR_MASKED = 64, /* null is allowed, for masked points */
} VectorRules;

Layout model_layout(const Model *model);
/* A number, a list, or an object by variable name. NULL on a fault. */
double *read_vector(Reader *reader, const Value *json, Layout layout, unsigned rules);
/* What can be checked of an error when the size that it should have is unknown. Returns false. */
bool check_spread_alone(Reader *reader, const Value *owner, unsigned rules);
/* Finds the one of ERROR_KEYS that is present, and checks that `correlation` suits it. */
bool find_error(Reader *reader, const Value *owner, const Value **error);
bool has_key(const Value *json, const char *key);
bool error_is_spread(const Value *error);
/* Takes the roots if `error` is a `variance`. */
void spread_to_std(const Value *error, size_t count, double *values);
bool check_variable_name(Reader *reader, const Value *json, Layout layout);
bool read_members(Reader *reader, const Value *json, Layout layout, Numbers *members);
bool read_background(Reader *reader, const Value *json, Job *job);
bool read_model_error(Reader *reader, const Value *json, Job *job);

bool read_ensemble(Reader *reader, const Value *json, const Model *model, Background *background);
/* A `std`, `variance` or `covariance` of the state, with its owner's `correlation`. */
const Covariance *read_static_error(Reader *reader, const Value *owner, const Value *error,
                                    const Model *model, StateFormula *formula);

/* correlations.c. `layout` has the fields that are correlated. */
bool read_correlation(Reader *reader, const Value *json, Layout layout, Correlation *correlation);
bool is_hybrid(const Value *background);
bool read_hybrid(Reader *reader, const Value *json, Job *job);

/* streams.c, distribution.c and stream_errors.c */
bool read_streams(Reader *reader, const Value *json, Job *job);

typedef struct {
  const Value *json, *error;
  OperatorSpec spec;
  double *column_spread; /* rows × outputs or rows × 1, when `error` names columns of a file */
  size_t spread_columns;
  const double *column_places; /* the columns that `at` names */
} StreamSource;
/* Before the rows are read: the family, and each argument that is an expression. */
bool read_distribution(Reader *reader, StreamSource *source, Stream *stream);
bool compile_arguments(Reader *reader, const StreamSource *source, Job *job, Stream *stream);
bool read_stream_error(Reader *reader, const StreamSource *source, Job *job, Stream *stream);

/* totals.c, for `aggregate`: after the model; for each such stream, after its operator and after
 * its rows; once a parent has said which rows it used; and last. */
bool add_totals(Reader *reader, const Value *streams, Job *job);
bool observe_totals(Reader *reader, const StreamSource *source, Job *job, Stream *stream);
bool time_totals(Reader *reader, const Value *json, Job *job, Stream *stream);
bool leave_out_late_totals(Reader *reader, const Value *streams, Job *job);
bool pad_for_totals(Reader *reader, Job *job);

/* method.c and twin.c */
bool read_method(Reader *reader, const Value *json, Job *job);
bool read_cycle(Reader *reader, const Value *json, Job *job);
bool read_twin(Reader *reader, const Value *json, Job *job);

/* metadata.c */
void read_metadata(Reader *reader, const Value *root, Job *job);

#endif
