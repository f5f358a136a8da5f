/* Twin experiments. The truth is never stored: the same seed replays it a node at a time. */
#ifndef DIAGNOSE_TWIN_H
#define DIAGNOSE_TWIN_H

#include "posterior/evaluator.h"

typedef struct {
  View view; /* with the truth's model, whose parameters are all fixed */
  Evaluator *evaluator;
  Random random;
  size_t node;
  double *state, *next, *noise;
} Truth;

/* The truth at the first node. NULL on failure. */
Truth *truth_new(Context *context, const View *view);
Status truth_advance(Context *context, Truth *truth);
double truth_bytes(const View *view);

/* Fills the streams that have no values, and draws the prior's mean if the job gave none. */
Status twin_simulate(Context *context, const View *view);

#endif
