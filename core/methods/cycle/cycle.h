/* `cycle`: a method over successive windows of a long record. These stand in for the method's own
 * check(), bytes() and run(). A method that has TAKES_CYCLE must honour a problem's range of nodes,
 * `first_observed` and prior, and its check() and bytes() may use only the prior's dimensions. */
#ifndef CYCLE_CYCLE_H
#define CYCLE_CYCLE_H

#include "methods/method.h"

Status cycle_check(Context *context, const Method *method, const Task *task);
double cycle_bytes(const Method *method, const Task *task);
Status cycle_run(Context *context, const Method *method, const Task *task, const Output *output,
                 Outcome *outcome);

#endif
