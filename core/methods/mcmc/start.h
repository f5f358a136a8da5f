/* Where the chains start, and the coordinates y in which they move: x = centre + T y. T begins as a
 * root of the inverse curvature at 4D-Var's estimate, so that y is about standard normal. */
#ifndef MCMC_START_H
#define MCMC_START_H

#include "methods/method.h"
#include "posterior/density.h"

typedef struct {
  size_t size;
  bool dense; /* or else T is diagonal, and `root` a vector */
  double *centre, *root;
} Scaling;

Status start_check(Context *context, const Task *task);
double start_bytes(const Task *task);
double scaling_bytes(size_t size);
/* Fits the task, whose noise factors and formulas it leaves as they were stated. */
Status start_find(Context *context, const Task *task, Scaling *scaling);

void scaling_apply(const Scaling *scaling, const double *y, double *x);
void scaling_adjoint(const Scaling *scaling, const double *x_bar, double *y_bar);

#endif
