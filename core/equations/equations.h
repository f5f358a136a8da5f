/* What the model types `ode` and `map` share: one equation for each declared state. */
#ifndef EQUATIONS_EQUATIONS_H
#define EQUATIONS_EQUATIONS_H

#include "models/model.h"

/* A model with the spec's states, and in *sides the right-hand sides of its equations. If
 * `unrolled` is given, *sides may be a whole Runge-Kutta substep instead, and it says so. */
Model *equations_compile(Context *context, const ModelSpec *spec, const Function **sides,
                         bool *unrolled);

#endif
