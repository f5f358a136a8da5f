/* The solver `svd`: each step from the truncated SVD of the whole Jacobian, in whitened controls.
 * Its rows are the controls' own errors and then the observations. */
#ifndef VARIATIONAL_SVD_H
#define VARIATIONAL_SVD_H

#include "methods/variational/linear.h"

/* A `rank` of 0 keeps every singular value. It takes no pins. NULL on failure. */
LinearSolver *svd_new(Context *context, const View *view, size_t rank);
double svd_bytes(const View *view);
Status svd_check(Context *context, const View *view, size_t rank);
/* Reports the singular values and the conditioning of `linear`, the undamped problem at these
 * controls, and warns if the truncation leaves something to gain. */
void svd_report(Context *context, LinearSolver *solver, const LinearProblem *linear,
                const double *controls);

#endif
