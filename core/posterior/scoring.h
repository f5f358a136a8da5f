/* The quadratic model of an Objective, by differences. */
#ifndef POSTERIOR_SCORING_H
#define POSTERIOR_SCORING_H

#include "posterior/objective.h"

struct Scoring {
  Objective *objective;
  bool uses_information; /* the curvature is Fisher's information, or else the observed one */
  size_t length;         /* of the terms' innovations together: e and ln s for each value */
  double *innovations, *slopes;
  double *curvatures; /* along each unknown, as last known; 0 if not yet */
  double *steps, *point, *gradient, *ahead, *behind;
  /* The observed curvature as the rows of a root, and where it was found. */
  bool has_hessian;
  double *hessian, *hessian_point, *work;
  int *integers;
};

/* NULL on failure. */
Scoring *scoring_new(Context *context, Objective *objective);
double scoring_bytes(size_t size, double values);
/* Forgets all that it has learnt of the objective. */
void scoring_reset(Scoring *d);
/* Keeps the innovations of the last evaluation as the current point's. */
void scoring_accept(Scoring *d);
void scoring_linearize(Scoring *d, const double *psi, Quadratic *model);
/* A change of unknown j at the current point that is within its bounds and fit for a derivative. */
double scoring_step(const Scoring *d, size_t j);

#endif
