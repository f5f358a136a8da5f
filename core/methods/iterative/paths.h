/* What decides each member's run over a range of nodes: its first state, and then its model error
 * on each step. Each of these layers is an ensemble of the augmented state, so an analysis updates
 * them alike. */
#ifndef ITERATIVE_PATHS_H
#define ITERATIVE_PATHS_H

#include "methods/ensemble/members.h"

typedef struct {
  size_t first; /* node */
  size_t count; /* of the layers in use: 1 for a perfect model */
  double **layers;
} Paths;

/* Runs ensembles along paths. */
typedef struct {
  Context *context;
  size_t members;
  Random random;
  Evaluator *evaluator;
  Stepper *stepper;
  double *z, *next; /* the members where the run has got to */
  double *draws;
} Runner;

/* The layers of paths over this many nodes. */
size_t paths_layer_count(const View *view, size_t nodes);
Paths paths_new(Context *context, const View *view, size_t members, size_t nodes);
double paths_bytes(const View *view, size_t members, size_t nodes);

Runner runner_new(Context *context, const View *view, size_t members, uint64_t seed);
double runner_bytes(const View *view, size_t members, size_t threads);
/* Takes runner->z from a node to the next, without model error, and returns it. */
double *runner_advance(Runner *runner, size_t node);

/* Each draws one layer: the first, from the view's prior; and the next, if there is model error. */
Status paths_begin(Paths *paths, Runner *runner);
void paths_extend(Paths *paths, Runner *runner);
/* Brings runner->z to a node: the paths' first, or the one after where it is. */
Status paths_run(const Paths *paths, Runner *runner, size_t node);

#endif
