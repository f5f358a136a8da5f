/* The events of a model that is written as equations. */
#ifndef EQUATIONS_EVENTS_H
#define EQUATIONS_EVENTS_H

#include "models/model.h"

/* Replaces model->events with the timed ones among these, and adds to model->step_reads. A copy of
 * a model may so be given other timed events. A fault's place is relative to /model. */
Status events_compile(Context *context, Model *model, const EventSpec *events, size_t count);

#endif
