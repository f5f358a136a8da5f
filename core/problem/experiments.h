/* Experiments share a model and its estimated parameters, and each is a Problem of its own. Its
 * model is a copy of the job's, with the same compiled functions and other values of parameters. */
#ifndef PROBLEM_EXPERIMENTS_H
#define PROBLEM_EXPERIMENTS_H

#include "problem/problem.h"

/* Compiles the expressions in the priors of random effects. Places are relative to the model. */
Status model_compile_effects(Context *context, Model *model);
/* The model with other values of some fixed parameters: expressions of the parameters as they are
 * in `model`, or numbers. NULL on failure, with a place such as "/parameters/dose". */
typedef struct {
  const char *name, *text; /* no text for a number */
  double number;
} Replacement;
Model *model_replace_parameters(Context *context, const Model *model,
                                const Replacement *replacements, size_t count);

/* Makes `whole` the problem of these prepared experiments, of which there is at least one. */
Status experiments_join(Context *context, Problem *experiments, size_t count, Problem *whole);
/* Names an experiment in the context's error, and moves its place into the experiment's own entry
 * if that states the part at fault. */
void experiment_blame(Context *context, const Problem *experiment);
/* The pointer of a stream, in the job or in its experiment's entry. */
Path stream_place(const Problem *problem, size_t stream);

#endif
