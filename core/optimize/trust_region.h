/* The Levenberg-Marquardt driver on a few bounded unknowns, whose quadratic model is held whole.
 *
 * Steps are measured in units that follow the unknowns: 1 for a logarithm, and otherwise the larger
 * of the unknown's own size and the change that moves the cost by ½. So a first guess of 0 or of
 * 1e-16 is no obstacle. */
#ifndef OPTIMIZE_TRUST_REGION_H
#define OPTIMIZE_TRUST_REGION_H

#include "optimize/gauss_newton.h"
#include "optimize/secant.h"

typedef struct {
  double lower, upper;
  bool logarithmic;
} Range;

typedef struct {
  size_t size;
  const Range *ranges;
  void *self;
  /* Not finite where there is no cost. */
  Merit (*evaluate)(void *self, const double *x);
  /* Optional: the point evaluated last becomes the current one. */
  void (*accept)(void *self);
  /* Builds the model at the current point in the cleared quadratic. */
  void (*linearize)(void *self, const double *x, Quadratic *model);
  /* Optional, for residuals r with the Jacobian J, once x + step has been evaluated: gradient +=
   * Jᵀ (r(x + step) - r(x) - J step). A step that gains too little is then bent to cancel that, and
   * so follows a curved valley (Fletcher's second-order correction). */
  void (*add_surprise)(void *self, const double *step, double *gradient);
  /* Optional: from the next start on, the model need only guide steps, and may be a cheaper one. */
  void (*economise)(void *self);
} SmallProblem;

typedef struct {
  Context *context;
  SmallProblem problem;
  double *x, *unit;
  Merit merit;
  Quadratic *model;
  bool linearized; /* the model is of x; a problem whose model changes clears this */
  double *trial, *step, *lower, *upper, *gradient, *bend;
  StepShape shape;
  Merit trial_merit;
  double gain;    /* of the step that led to x */
  double radius;  /* where the last search ended */
  Secant *secant; /* optional, and the owner's to set: it improves each model */
} TrustRegion;

/* Keeps the model definite, and hides no gain within a million units. */
#define LEAST_PRECISION 1e-12
/* The precision, in those units, that an unknown has for its standard deviation if nothing
 * determines it. */
#define UNDETERMINED_PRECISION 1e-8

/* NULL on failure. */
TrustRegion *trust_region_new(Context *context, const SmallProblem *problem);
double trust_region_bytes(size_t size);
/* Evaluates at x, moved into the bounds, and makes that the current point if its cost is finite. */
bool trust_region_start(TrustRegion *t, const double *x);
/* Makes the model and the units those of the current point. */
void trust_region_linearize(TrustRegion *t);
/* The caller fills in the settings, and this the callbacks. */
Ending trust_region_minimize(TrustRegion *t, GaussNewton settings);

#endif
