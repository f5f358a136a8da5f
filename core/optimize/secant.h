/* The curvature S that Gauss-Newton leaves out, learnt from how the gradient changes between
 * points, after Dennis, Gay and Welsch (NL2SOL). Where the data hardly determine a direction it is
 * the larger part, and steps without it overshoot and then crawl. Only its positive part is kept,
 * by BFGS updates, so that the model stays a sum of squares. */
#ifndef OPTIMIZE_SECANT_H
#define OPTIMIZE_SECANT_H

#include "optimize/quadratic.h"

typedef struct {
  size_t size;
  bool has_point, helps;
  double *matrix, *root;
  /* Of the last point: the point, its gradient, and Gauss-Newton's R. */
  double *x, *gradient, *factor;
  double *step, *change, *image;
} Secant;

/* NULL on failure. */
Secant *secant_new(Context *context, size_t size);
double secant_bytes(size_t size);
void secant_reset(Secant *s);
/* Learns from the finished Gauss-Newton model at x, and adds S to it if that would have foretold
 * the last `gain` better. */
void secant_improve(Secant *s, const double *x, double gain, Quadratic *model);

#endif
