/* The two forms of the ensemble smoother that solve LM-EnKS's linearised problem: the cost near a
 * trajectory, plus ½γ² Σ |W δx(k)|² as extra observations that each increment is zero. */
#ifndef LM_ENKS_SMOOTHER_H
#define LM_ENKS_SMOOTHER_H

#include <math.h>

#include "base/vector.h"
#include "methods/variational/iterate.h"
#include "posterior/bands.h"

typedef struct {
  const View *view;
  size_t members;
  const double *weights; /* the diagonal of W */
  Random random;
  Bands *bands;      /* for assess() to fill */
  double *narrowing; /* a factor on each component's prior error: 1, but while errors are found */
  bool lost_digits;  /* set by a pass in which rounding may have spoilt the errors */
} SmootherSetup;

/* dz = the narrowed prior's root times a batch v. */
static inline void narrowed_root(const SmootherSetup *setup, Evaluator *e, size_t count,
                                 const double *v, double *dz) {
  prior_root(e, count, v, dz);
  for (size_t i = 0; i < setup->view->size; i++)
    vector_scale(count, setup->narrowing[i], dz + i * count);
}

typedef struct {
  const double *controls, *states; /* where it is linearised */
  double gamma;
  double tau;                   /* 0 for automatic */
  const double *pins, *targets; /* of variational/lagrangian.h; NULL to leave the bounds out */
} Subproblem;

/* γ's term and the pin's for state i at the k-th node are together ½ (w δx + residual)² and a
 * constant. Returns w. */
static inline double restraint(const SmootherSetup *setup, const Subproblem *sub, size_t k,
                               size_t i, double *residual) {
  size_t at = k * setup->view->size + i;
  double pin = sub->pins ? sub->pins[at] : 0, weight = sub->gamma * setup->weights[i];
  weight = pin != 0 ? hypot(weight, pin) : weight;
  *residual = pin != 0 ? -pin * sub->targets[at] * (pin / weight) : 0;
  return weight;
}

typedef struct {
  double *controls;
  double *states;   /* the linearised problem's own, if the solver finds them */
  double predicted; /* the decrease of the cost */
  double observed;  /* the part of that from the observations' term */
} Proposal;

typedef struct {
  bool finds_states; /* it also takes states that do not follow from the controls */
  double (*bytes)(const View *view, size_t members, size_t threads);
  void *(*create)(Context *context, SmootherSetup *setup);
  /* False if the members overflowed. */
  bool (*propose)(void *self, const Subproblem *sub, Proposal *proposal);
  /* With γ = 0: writes the posterior's standard deviations, a row a node, and its members at the
   * last node. Returns how far the cost could still fall, or NAN if the members overflowed. */
  double (*assess)(void *self, const Subproblem *sub, Proposal *scratch, double *std,
                   double *members);
} SmootherKind;

/* For more members than sequential_dimension(). */
extern const SmootherKind sequential_smoother;
size_t sequential_dimension(const View *view);
/* For any number. */
extern const SmootherKind subspace_smoother;

#endif
