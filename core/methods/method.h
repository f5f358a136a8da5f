/* An assimilation method. */
#ifndef METHODS_METHOD_H
#define METHODS_METHOD_H

#include "methods/fitted.h"
#include "methods/starts.h"
#include "posterior/objective.h"

/* What a method can honour. A job that asks for anything else is refused by name. */
typedef enum {
  TAKES_FREE_PARAMETERS = 1, /* those with no prior */
  TAKES_BOUNDS = 2,
  TAKES_HUBER = 4,
  TAKES_GATING = 8,
  TAKES_NOISE_ESTIMATION = 16,
  TAKES_CYCLE = 32,
  TAKES_NO_DERIVATIVES = 64, /* it calls only the model's value() */
  TAKES_NO_BACKGROUND_ERROR = 128,
  TAKES_DISTRIBUTIONS = 4096, /* and censoring, and errors that depend on the unknowns */
  TAKES_PREDICTED = 1 << 20,
  TAKES_ADAPTIVE_INFLATION = 1 << 22,
  /* And what it is like. */
  GIVES_MEMBERS = 1 << 21,
  SEEKS_MODE = 256,       /* of all unknowns together, where a filter carries parameters along */
  GATES_BEFOREHAND = 512, /* fit_run() applies `reject_beyond` for it */
  RUNS_FORWARD = 8192,    /* fit_run() may find its mode by methods/forward/ */
} MethodTraits;

typedef struct {
  const View *view;
  const OptionValue *options;
  size_t budget;  /* bytes that the method may hold */
  size_t threads; /* parallel_width() of the context that it will run in */
} Task;

/* In the order of the option's choices. */
typedef enum { PARAMETERS_AUTO, PARAMETERS_JOINT, PARAMETERS_MARGINAL } ParameterChoice;

#define PARAMETERS_OPTION                                                                          \
  {                                                                                                \
    .name = "parameters", .forms = OPTION_CHOICE,                                                  \
    .choices = (const char *const[]){"auto", "joint", "marginal", NULL},                           \
    .help = "the most probable with the trajectory, or with the trajectory integrated out"         \
  }

typedef struct Method Method;

struct Method {
  const char *name, *summary;
  const Option *options;
  size_t option_count;
  unsigned traits;
  /* Optional. Refuses what the table cannot: an option that would be ignored, a matrix of the wrong
   * shape, a problem that the method cannot take. Places are whole pointers. */
  Status (*check)(Context *context, const Task *task);
  /* The peak of what run() allocates, within 25%, with forecast_bytes() for its spread. A double,
   * so that no size overflows. */
  double (*bytes)(const Task *task);
  /* Optional. What a run may take beyond that, for a reason that only the run can find. */
  double (*reserve)(const Task *task);
  /* Hands the estimate at each node to `output` in order, and fills in the outcome. What it
   * allocates stays until the caller releases it. */
  Status (*run)(Context *context, const Task *task, const Output *output, Outcome *outcome);
  /* Optional. For a conditional view, which must outlive it; with this, fit_run() estimates noise
   * levels and marginal parameters. It holds what bytes() says of that view. NULL on failure. */
  Likelihood *(*likelihood)(Context *context, const Method *method, const Task *task);
  /* Optional, for a method that treats every unknown itself: the part of run() that experiments
   * share, with a branch for each. check() and bytes() then cover them all. NULL on failure. */
  Fitted *(*sample)(Context *context, Branches *branches, const Task *task);
};

extern const Output output_discarded;

/* NULL if the method has no such option. */
const OptionValue *method_option(const Method *method, const Task *task, const char *name);
/* The number that is given for an option, or else the fallback. */
double method_number(const Method *method, const Task *task, const char *name, double fallback);
StartWish method_start_wish(const Method *method, const Task *task);
/* The task on another view, with some of its budget taken. */
Task task_less(const Task *task, const View *view, double taken);

#endif
