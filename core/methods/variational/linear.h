/* The linear problem of one Gauss-Newton step, and the solvers for it. Minimise
 *
 *     Σ (gradient · δv + ½ precision δv²) + ½ |residuals + weights H δz|² + ½ Σ pin² (δz - target)²
 *
 * subject to δz(0) = B^½ δv(0) + d(0) and δz(k+1) = M' δz(k) + Q^½ δv(k+1) + d(k+1). A precision
 * is 1, plus the damping; a parameter with no prior has no gradient and almost no precision. */
#ifndef VARIATIONAL_LINEAR_H
#define VARIATIONAL_LINEAR_H

#include "methods/variational/iterate.h"
#include "optimize/least_squares.h"
#include "sweep/smoother.h"

typedef struct {
  const double *states;  /* where it is linearised */
  const double *defects; /* NULL for none */
  const double *residuals;
  const double *weights; /* of likelihood; NULL for ones */
  const double *prior_gradient, *prior_precision;
  const double *noise_gradient; /* of every node after the first */
  double noise_precision;
  const double *pins, *targets; /* one a state, 0 where no bound is in play; NULL for none */
  InnerLimits limits;
} LinearProblem;

/* The prior's gradient and precisions at its controls v, which give the first state z. */
void prior_terms(const View *view, const double *v, const double *z, double damping,
                 double free_precision, double *gradient, double *precision);

typedef struct {
  double *controls;
  double *states; /* NULL if the iterate is always a run */
  double *change; /* weights H δz */
  size_t inner_iterations;
  double left;   /* a bound on what an exact solve would gain besides */
  double *scale; /* unless NULL, a solver that knows each state's standard deviation writes it */
} Step;

Step step_new(Context *context, const View *view, bool with_states);

typedef struct LinearSolver LinearSolver;

/* The first member of each solver's own struct. */
struct LinearSolver {
  /* A step that is not finite is the caller's to notice. */
  void (*solve)(LinearSolver *solver, const LinearProblem *linear, Step *step);
  /* The precision of a parameter with no prior, in units of its size: as small as rounding lets
   * this solver bear. It shortens steps but does not move the optimum. */
  double free_precision;
};

/* Exact, by a pass of the square-root filter and its smoother: O(nodes · size³). */
typedef struct {
  LinearSolver solver;
  Filter *filter;
  Smoother *smoother;
  double *scales, *spare, *forcing;
} DirectSolver;

DirectSolver *direct_new(Context *context, const View *view, FilterUse use);
double direct_bytes(const View *view, FilterUse use);
/* The forward half of a solve, which leaves the filter at the last node. */
void direct_filter(DirectSolver *direct, const LinearProblem *linear, double *scale);

/* Conjugate gradients, with one tangent and one adjoint run an iteration. */
#define KRYLOV_FREE_PRECISION 1e-4
typedef enum { SPACE_CONTROL, SPACE_OBSERVATION } KrylovSpace;
LinearSolver *krylov_new(Context *context, const View *view, KrylovSpace space);
double krylov_bytes(const View *view, KrylovSpace space);

#endif
