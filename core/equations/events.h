/* The events of a model that is written as equations. */
#ifndef EQUATIONS_EVENTS_H
#define EQUATIONS_EVENTS_H

#include "expr/expr.h"

/* Replaces model->events with the timed ones among these, and adds to model->step_reads. A copy of
 * a model may so be given other timed events. A fault's place is relative to /model. */
Status events_compile(Context *context, Model *model, const EventSpec *events, size_t count);
/* Gives `dynamics` the spec's events that have a condition, and returns those conditions as parsed
 * by `compiler`. NULL after a fault of the context's. */
const Expression *events_on_conditions(Context *context, Compiler *compiler, Model *model,
                                       const ModelSpec *spec, Dynamics *dynamics);

#endif
