/* A start at the state that the model settles to, with the time and the inputs held. */
#ifndef PROBLEM_STEADY_H
#define PROBLEM_STEADY_H

#include "problem/problem.h"

/* The values of some fixed parameters while the model settles. */
typedef struct {
  const Model *model; /* has those values, or its `map` gives them from its other parameters */
  const size_t *places;
  size_t count;
} OtherParameters;

/* Replaces background->start with the end of a run from the background's mean, as a function of the
 * parameters. Its derivatives are those of the run, so quantities that it conserves are kept. */
Status background_settle(Context *context, const Model *model, OtherParameters other,
                         Background *background);

#endif
