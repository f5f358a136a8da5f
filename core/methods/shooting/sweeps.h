/* Sweeps of the recursion over a window, in memory that does not grow with its steps.
 *
 * The state runs on without a jump, so every sweep is a run of the model and has its true cost. The
 * costate restarts from a given value at the start of each segment. With a the adjoint of the
 * observations' cost along that run, λ + a is the gradient of 4D-Var's cost in the state at a node.
 * For one segment it is the end residual μ(N) carried back by the adjoint, which takes away what
 * the inverse adjoint magnified. */
#ifndef SHOOTING_SWEEPS_H
#define SHOOTING_SWEEPS_H

#include "methods/shooting/ending.h"

typedef struct {
  Recursion *r;
  size_t count;  /* of segments */
  size_t end;    /* the last node */
  size_t forced; /* the last node that a model error reaches */
  Cost cost;     /* of the last sweep forwards */
  double *snapshots, *adjoint;
} Sweeps;

/* Over the whole window. Check the context. */
Sweeps sweeps_new(Context *context, const View *view, size_t count);
double sweeps_bytes(const View *view, size_t count);

/* `costates` has a row a segment, and `delivery` may be NULL. Returns the node at which the cost
 * passed `ceiling`, or SIZE_MAX with μ(end) in r->costate. */
size_t sweep_forwards(Sweeps *s, const double *costates, double ceiling, Delivery *delivery);
/* Writes λ + a for each row of `costates`, unless `residuals` is NULL. Returns the norm of the
 * whole gradient in whitened controls, half of whose square bounds the cost's excess. */
double sweep_backwards(Sweeps *s, const double *costates, double *residuals);

#endif
