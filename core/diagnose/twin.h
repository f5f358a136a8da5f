/* Twin experiments. The truth is never stored: the same seed replays it a node at a time. */
#ifndef DIAGNOSE_TWIN_H
#define DIAGNOSE_TWIN_H

#include "problem/evaluator.h"

typedef struct {
  Problem problem; /* with the truth's model, whose parameters are all fixed */
  Evaluator *evaluator;
  Random random;
  size_t node;
  double *state, *next, *noise;
} Truth;

/* The truth at the first node. NULL on failure. */
Truth *truth_new(Context *context, const Problem *problem);
Status truth_advance(Context *context, Truth *truth);
double truth_bytes(const Problem *problem);

/* Fills the streams that have no values, and draws the prior's mean if the job gave none. */
Status twin_simulate(Context *context, const Problem *problem);

#endif
