/* An assimilation method. */
#ifndef METHODS_METHOD_H
#define METHODS_METHOD_H

#include "posterior/outcome.h"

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
  const View *view;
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

#endif
