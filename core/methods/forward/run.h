/* A run of a perfect model with a batch of tangents, which gives the misfits and their Jacobian.
 *
 * Its unknowns are the whitened errors of the initial state, then the parameters that are the
 * experiment's own, then the shared ones, each kind in the order of θ. A tangent that changes
 * neither the initial state nor a parameter of the step is never integrated. */
#ifndef FORWARD_RUN_H
#define FORWARD_RUN_H

#include "methods/forward/regression.h"
#include "optimize/quadratic.h"
#include "posterior/evaluator.h"

typedef struct {
  double *values;
  double *slopes; /* a row a value */
  size_t columns;
  /* From misfits_weigh(); both NULL for normal errors of known size. */
  double *weights, *residuals;
  Cost cost; /* of the observations alone */
} Misfits;

typedef struct {
  const View *view;
  size_t size, initial, own; /* unknowns: all, of the initial state, and those not shared */
  size_t *entries;           /* for each parameter among them, its place in the augmented state */
  Evaluator *stepper, *observer;
  size_t *moving, moving_count; /* the tangents that are integrated */
  double *z, *next, *changes, *moving_changes, *next_changes, *axes;
  double *trajectory; /* the states after each step, if no unknown changes them; else NULL */
  size_t known_steps;
  Regression *regression; /* with those, if the streams allow it */
} Run;

/* NULL on failure. */
Run *run_new(Context *context, const View *view);
Misfits misfits_new(Context *context, const Run *run, bool with_slopes);
size_t run_size(const View *view);
double run_bytes(const View *view);
double misfits_bytes(const View *view);

/* Sees the augmented state at each node and its changes, and returns false to end the run. */
typedef struct {
  bool (*visit)(void *self, size_t node, const double *z, double *changes);
  void *self;
} Visitor;

/* With tangents along the first `count` unknowns. Returns whether the cost is finite. */
bool run_misfits(Run *run, const double *unknowns, size_t count, Misfits *misfits);
/* With tangents along the `count` columns of `directions`, which has a row an unknown. */
void run_visit(Run *run, const double *unknowns, size_t count, const double *directions,
               const Visitor *visitor);

/* Finds the cost anew, after the values have changed. */
void misfits_price(Run *run, Misfits *misfits);
void misfits_weigh(Run *run, Misfits *misfits, Weighing purpose);
/* The log density of the values is minus their cost, less this. */
double misfits_log_scale(Run *run);
/* After weighing, adds a row for each value, with the first `model->size` slopes. */
void misfits_add_rows(const Run *run, const Misfits *misfits, Quadratic *model);
/* gradient += what the slope of the cost's model gains if the misfits, at a `step` from `here`, are
 * `there` and not as their slopes foretell. The step may be NULL. */
void misfits_add_surprise(const Run *run, const Misfits *here, const double *there,
                          const double *step, double *gradient);

#endif
