/* 4D-Var with "memory": "checkpoint". trajectory.h explains the method. */
#ifndef CHECKPOINT_CHECKPOINT_H
#define CHECKPOINT_CHECKPOINT_H

#include "methods/variational/plan.h"

double checkpoint_bytes(const Problem *problem);
double checkpoint_reserve(const Problem *problem);
Status checkpoint_run(Context *context, const Problem *problem, const Plan *plan,
                      const Output *output, Outcome *outcome);

#endif
