/* Solves f_xᵀ y_bar = x_bar for any model step: by the kind's own method if it has one, else by LU
 * if the state is small or the step states its reach, else by GMRES on the adjoint. */
#ifndef MODELS_INVERSE_ADJOINT_H
#define MODELS_INVERSE_ADJOINT_H

#include "base/function.h"

/* The doubles that call->work must hold: never fewer than work(f, 1). */
size_t function_inverse_adjoint_work(const Function *f);

/* y_bar is NaN if f_x is singular, or if the iteration does not converge. */
void function_inverse_adjoint(const Function *f, const Call *call, const double *x,
                              const double *x_bar, double *y_bar);
/* Solves f_x dx = dy in the same way and the same workspace. */
void function_inverse_tangent(const Function *f, const Call *call, const double *x,
                              const double *dy, double *dx);

#endif
