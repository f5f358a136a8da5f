/* The linear problem of a perfect model, reduced to its controls. Bounds solve one linearisation
 * dozens of times with other pins. So the triangular root of its Hessian without them is formed
 * once, from a batch of tangents, and each solve only reflects the pins' rows into a copy. */
#ifndef VARIATIONAL_REDUCED_H
#define VARIATIONAL_REDUCED_H

#include "methods/variational/lagrangian.h"
#include "methods/variational/linear.h"

/* Whether the controls are enough to make it pay, and few enough for dense matrices. */
bool reduced_suits(const View *view);
double reduced_bytes(const View *view);
LinearSolver *reduced_new(Context *context, const View *view, const Lagrangian *bounds);

/* Later solves must have this problem's states, weights and precisions, and the constraints must
 * keep their weights. False if too many constraints have one. */
bool reduced_factor(LinearSolver *solver, const LinearProblem *linear);

#endif
