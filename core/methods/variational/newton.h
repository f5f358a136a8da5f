/* The solver `newton`: turns a Gauss-Newton step into Newton's, by conjugate gradients on the whole
 * Hessian. That adds ½ δzᵀ W δz to the linear problem, where W holds the second derivatives of the
 * model and the operators, weighted by the costates and the misfits. Where the Hessian proves not
 * to be positive definite, the Gauss-Newton step stands. */
#ifndef VARIATIONAL_NEWTON_H
#define VARIATIONAL_NEWTON_H

#include "methods/variational/linear.h"

typedef struct Newton Newton;

/* `exact`, unless NULL, is an exact Gauss-Newton solver, which then preconditions. NULL on failure.
 */
Newton *newton_new(Context *context, const View *view, LinearSolver *exact);
double newton_bytes(const View *view);
/* Improves `step`, the solution of `linear`, which has no pins. Returns its δzᵀ W δz, or 0 if the
 * step was left as it was. */
double newton_improve(Newton *newton, const LinearProblem *linear, Step *step);

#endif
