/* An integrator with error control. It takes Dormand and Prince's explicit pair of order 5(4), and
 * three-stage Radau IIA where stiffness makes that cheaper. It stops where a switch changes its
 * mode, and fires the events whose conditions have turned true.
 *
 * A call depends on its arguments alone, and value, tangent and adjoint take the same steps. The
 * derivatives are those of the steps with their lengths held, and include how the stops move. */
#ifndef MODELS_ADAPTIVE_ADAPTIVE_H
#define MODELS_ADAPTIVE_ADAPTIVE_H

#include "models/adaptive/dynamics.h"

enum { MOST_ADAPTIVE_STEPS = 250000 /* in one call, rejected ones and stops included */ };

/* The model's step, for a window that begins at `origin`. NULL if there is no memory. */
const Function *integrator_adaptive(Context *context, const Dynamics *dynamics, double origin,
                                    double tolerance);
/* The same step with the time and the inputs held at call->start. */
const Function *adaptive_with_time_held(Context *context, const Function *step);
/* A timed event's `set`, followed by the events whose conditions it turns true. */
const Function *adaptive_after_event(Context *context, const Function *step, const Function *set);

#endif
