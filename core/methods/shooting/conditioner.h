/* A preconditioner for the augmented Lagrangian of a small state: the penalty's Gauss-Newton
 * Hessian, which is banded. It holds 8 state vectors a segment for each component of the state. */
#ifndef SHOOTING_CONDITIONER_H
#define SHOOTING_CONDITIONER_H

#include "methods/shooting/segments.h"

typedef struct {
  const Segments *segments;
  double *band; /* the Cholesky factor, in LAPACK's lower band storage */
  double *jacobian, *point, *end;
  bool ready;
} Conditioner;

bool conditioner_fits(const View *view);
Conditioner *conditioner_new(Context *context, const Segments *segments);
double conditioner_bytes(const View *view, size_t count);

/* Linearises at the unknowns. If that fails, conditioner_apply() changes nothing. */
void conditioner_update(Conditioner *c, Recursion *r, const double *unknowns);
void conditioner_apply(const Conditioner *c, double *vector);

#endif
