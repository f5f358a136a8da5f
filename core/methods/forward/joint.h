/* The joint cost of all experiments as a small problem in the unknowns that they share. */
#ifndef FORWARD_JOINT_H
#define FORWARD_JOINT_H

#include "base/branches.h"
#include "methods/forward/noise.h"
#include "methods/starts.h"

/* The default under an integrator with error control, whose choice of steps leaves noise in the
 * cost. With n values it ends a search within 0.001 √n standard deviations. */
#define INTEGRATED_TOLERANCE 1e-6

typedef struct {
  Context *context;
  const View *view;
  Branches *branches; /* NULL without experiments */
  View *views;        /* copies, with noise factors and last nodes of their own */
  ExperimentFit **experiments;
  size_t count, size;
  TrustRegion *search;
  Secant *secant;
  NoiseLevels *noise; /* NULL if none is estimated */
  bool adapts_noise, for_step;
  bool is_rough;           /* the integrator has a loose tolerance */
  bool expects_acceptance; /* so a trial finds its slopes at once */
  bool awaits_verdict;
  Merit *merits;
  double *x, *root; /* room for a point, and for the root of its covariance */
  StartWish wish;
  size_t iterations;
} JointFit;

/* The experiments live in `branches`, one each. NULL on failure. */
JointFit *joint_new(Context *context, Branches *branches, const View *view, StartWish wish);
double joint_bytes(const View *view);
LocalSearch joint_local_search(JointFit *fit);
/* Linearises at the current point for its errors, and fills in `root`. Returns ½ ln det of the
 * curvature. */
double joint_find_errors(JointFit *fit);

#endif
