/* What the model types `ode` and `map` share: one equation for each declared state. */
#ifndef EQUATIONS_EQUATIONS_H
#define EQUATIONS_EQUATIONS_H

#include "expr/expr.h"

/* A model with the spec's states, and in *compiler a compiler whose outputs are the right-hand
 * sides, for the caller to finish. NULL after a fault, which leaves no compiler. */
Model *equations_read(Context *context, const ModelSpec *spec, Compiler **compiler);
/* Completes a model that has its step, with the timed events. Returns it, or NULL after a fault. */
Model *equations_complete(Context *context, const ModelSpec *spec, Model *model);

/* Appends an output for each state, from the formula of its name. `place` is the object that holds
 * the formulas. A state that has none keeps its value if `partial`, and is otherwise a fault. */
Status equations_output(Context *context, Compiler *compiler, const Model *model, const char *place,
                        const Formula *formulas, size_t count, bool partial);

#endif
