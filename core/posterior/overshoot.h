/* Where a tank runs dry, the equations keep a bound but an integrator's step passes it. Such a step
 * ends on the bound instead. A state that the equations themselves drive out is left there, for the
 * method to constrain. */
#ifndef POSTERIOR_OVERSHOOT_H
#define POSTERIOR_OVERSHOOT_H

#include "posterior/evaluator.h"

/* Corrects `next`, the result of the model's step from z. */
void overshoot_take_back(Evaluator *e, const Call *call, const double *z, double *next);
/* The derivative of that correction, 0 or 1 for each state, in the evaluator's room. NULL if it is
 * 1 throughout. */
double *overshoot_slopes(Evaluator *e, const Call *call, const double *z);

#endif
