/* The inside of an assim_problem. The public calls only record what they are told, as parts that
 * each have a table of options. assim_solve() then builds the core's Problem from the parts. */
#ifndef API_STATEMENT_H
#define API_STATEMENT_H

#include "assim/assim.h"
#include "solve/solve.h"

typedef enum {
  PART_MODEL,
  PART_METHOD,
  PART_WINDOW,
  PART_BACKGROUND,
  PART_MODEL_ERROR,
  PART_CYCLE,
  PART_OUTPUT,
  PART_LIMITS,
  PART_STATE, /* a problem has one part of each kind above, and any number from here on */
  PART_PARAMETER,
  PART_INPUT,
  PART_STREAM,
  PART_KINDS
} PartKind;

/* Places in the tables of parts.c. The tables of errors begin alike. */
enum { WINDOW_START, WINDOW_DT, WINDOW_STEPS };
enum { ERROR_STD, ERROR_COVARIANCE, ERROR_OPTIONS };
enum { FIELD_CORRELATION = ERROR_OPTIONS, FIELD_LENGTH, FIELD_OPTIONS };
enum { BACKGROUND_MEAN = FIELD_OPTIONS };
enum { MODEL_ERROR_ESTIMATE = FIELD_OPTIONS };
enum { CYCLE_STEPS, CYCLE_SHIFT, CYCLE_COVARIANCE, CYCLE_INFLATION };
enum { OUTPUT_EVERY, OUTPUT_STD, OUTPUT_FORECAST };
enum { LIMIT_MEMORY, LIMIT_THREADS };
enum { BOUND_MIN, BOUND_MAX, BOUND_OPTIONS };
enum { STATE_SIZE = BOUND_OPTIONS, STATE_SPACING, STATE_BOUNDARY };
enum { PARAMETER_STD = BOUND_OPTIONS, PARAMETER_LOG_STD, PARAMETER_ESTIMATE };
enum { INPUT_INTERPOLATION };
enum {
  STREAM_MATRIX = ERROR_OPTIONS,
  STREAM_INDICES,
  STREAM_POSITIONS,
  STREAM_SNAP,
  STREAM_TRANSFORM,
  STREAM_HUBER,
  STREAM_REJECT,
  STREAM_PERIOD,
  STREAM_ESTIMATE
};

typedef struct Part Part;
struct Part {
  Part *next; /* of its kind */
  Path path;  /* as in a job, such as "observations/0" */
  const Option *options;
  size_t option_count;
  OptionValue settings[MOST_OPTIONS];

  /* What assim_add_...() was given. */
  const char *name, *expression;
  size_t rows, columns;
  const double *times;
  double *values;
};

struct assim_problem {
  Context context; /* owns everything but the result */
  const ModelType *model_type;
  const Method *method;
  struct {
    Part *first, *last;
    size_t count;
  } parts[PART_KINDS];

  bool started, solved, converged;
  Report report;
  void *result; /* a tsearch() tree */
  char message[900];
};

/* parts.c. NULL after an error. */
Part *part_add(assim_problem *problem, PartKind kind, Path path);
/* `option` is a place in the part's table. Returns false. */
bool part_reject(Context *context, const Part *part, size_t option, const char *format, ...)
    PRINTF_LIKE(4, 5);
/* Refuses an option that is given although `reason` leaves it without effect. */
void part_forbid(Context *context, const Part *part, size_t option, const char *reason);
bool part_is_given(const Part *part);
/* Puts the part's path before the place of a fault that a callee reported relative to it. */
Status part_locate(Context *context, const Part *part, const char *below);
size_t setting_count(const OptionValue *setting);

/* problem.c. Whether the problem may still be changed; and the answer to a public call. */
bool problem_is_open(assim_problem *problem);
assim_status problem_verdict(assim_problem *problem);

/* build_model.c and build_errors.c. Each needs a context with no error. */
const Model *build_model(assim_problem *statement, const Window *window);
Status build_priors(assim_problem *statement, Problem *problem);
Status build_streams(assim_problem *statement, Problem *problem);

/* result.c */
const char *result_keep(void *problem, const Item *item);
void result_discard(assim_problem *problem);

#endif
