/* 4D-Var with "memory": "checkpoint". trajectory.h explains the method. */
#ifndef CHECKPOINT_CHECKPOINT_H
#define CHECKPOINT_CHECKPOINT_H

#include "methods/variational/plan.h"

double checkpoint_bytes(const View *view);
double checkpoint_reserve(const View *view);
Status checkpoint_run(Context *context, const View *view, const Plan *plan, const Output *output,
                      Outcome *outcome);

#endif
