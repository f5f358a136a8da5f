/* The two forms of the ensemble smoother that solve LM-EnKS's linearised problem: the cost near a
 * trajectory, plus ½γ² Σ |W δx(k)|² as extra observations that each increment is zero. */
#ifndef LM_ENKS_SMOOTHER_H
#define LM_ENKS_SMOOTHER_H

#include "methods/lm_enks/fence.h"
#include "methods/variational/iterate.h"

typedef struct {
  const View *view;
  size_t members;
  const double *weights; /* the diagonal of W */
  Random random;
} SmootherSetup;

typedef struct {
  const double *controls, *states; /* where it is linearised */
  double gamma;
  double tau;         /* 0 for automatic */
  const Fence *fence; /* NULL to leave the bounds out */
} Subproblem;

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
