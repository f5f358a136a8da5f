/* The two forms of the ensemble smoother that solve LM-EnKS's linearised problem: the cost near a
 * trajectory, plus ½γ² Σ |W δx(k)|² as extra observations that each increment is zero. */
#ifndef LM_ENKS_LINEAR_SOLVER_H
#define LM_ENKS_LINEAR_SOLVER_H

#include "methods/lm_enks/fence.h"
#include "methods/lm_enks/trajectory.h"

typedef struct {
  const View *view;
  size_t members;
  const double *weights; /* the diagonal of W */
  Random *random;
} Subproblem;

typedef struct {
  double gamma;
  double tau;         /* 0 for automatic */
  const Fence *fence; /* NULL to leave the bounds out */
} Probe;

typedef struct {
  double *controls;
  double *states;   /* the linearised problem's own, if the solver finds them */
  double predicted; /* the decrease of the cost */
  double moved;     /* the part of that from the observations' term */
} Proposal;

typedef struct {
  double *std; /* a row a node */
  size_t members_node;
  double *members;
} Posterior;

typedef struct {
  bool finds_states; /* it also takes a trajectory whose states do not follow from its controls */
  double (*bytes)(const View *view, size_t members, size_t threads);
  void *(*create)(Context *context, const Subproblem *subproblem);
  /* False if the members overflowed. */
  bool (*propose)(void *self, const Trajectory *at, const Probe *probe, Proposal *proposal);
  /* Without regularisation: the posterior, and how far the cost could still fall. NAN if the
   * members overflowed. `scratch` is overwritten. */
  double (*assess)(void *self, const Trajectory *at, const Probe *probe, Proposal *scratch,
                   const Posterior *posterior);
} LinearSolver;

/* For more members than sequential_dimension(). */
extern const LinearSolver sequential_solver;
size_t sequential_dimension(const View *view);
/* For any number. */
extern const LinearSolver subspace_solver;

#endif
