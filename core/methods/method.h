/* An assimilation method, and the one entry point that runs any of them. */
#ifndef METHODS_METHOD_H
#define METHODS_METHOD_H

#include "problem/outcome.h"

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
} MethodTraits;

typedef struct {
  const Problem *problem;
  const OptionValue *options;
  size_t budget;  /* bytes that the method may hold */
  size_t threads; /* parallel_width() of the context that it will run in */
} Task;

typedef struct {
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
} Method;

/* Ends with NULL; the first is the default. */
extern const Method *const methods[];
const Method *method_named(const char *name);

/* Checks a prepared problem against a method, and estimates `resources.solver_bytes`. */
Status solve_check(Context *context, const Method *method, const Task *task, double *bytes);
/* What to keep free beside that estimate, for a task that passed the check. */
double solve_reserve(const Method *method, const Task *task);

/* Simulates a twin, runs the method, forecasts, and writes the whole result to context->report.
 * Paths under "handover/" are for a job that starts where this one ends: the list "mean" and at
 * most one of the tables "root" (a row a component) and "members" (a row a member), all in the
 * augmented state, and "parameters/N" naming the entries of θ. */
Status solve(Context *context, const Method *method, const Task *task, bool *converged);

#endif
