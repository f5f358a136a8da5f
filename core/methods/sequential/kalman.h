/* What the Kalman filter and the Kalman smoother share: their options, and the forward pass. */
#ifndef SEQUENTIAL_KALMAN_H
#define SEQUENTIAL_KALMAN_H

#include "methods/method.h"
#include "sweep/extended.h"

enum { KALMAN_INFLATION, KALMAN_PARAMETERS, KALMAN_OPTIONS };
enum {
  KALMAN_TRAITS = TAKES_FREE_PARAMETERS | TAKES_BOUNDS | TAKES_HUBER | TAKES_DISTRIBUTIONS |
                  TAKES_GATING | TAKES_NOISE_ESTIMATION
};
extern const Option kalman_options[KALMAN_OPTIONS];

typedef struct {
  Context *context;
  View view; /* a copy, whose wish for standard deviations the smoother changes */
  Filter *filter;
  Extended *extended;
  double *std;
  Bands *bands;     /* of the filter's analysis, or NULL */
  double log_scale; /* misfit_log_scale() over the last pass */
  size_t logged, until_line;
} Kalman;

/* NULL on failure. */
Kalman *kalman_new(Context *context, const Task *task, FilterUse use);
double kalman_bytes(const View *view, FilterUse use);
Likelihood *kalman_likelihood(Context *context, const Method *method, const Task *task);
/* Hands each node's analysis to `output` and fills in the outcome, all but its cost. */
Status kalman_pass(Kalman *kalman, const Output *output, Outcome *outcome);

/* Its parts, for a pass that is made elsewhere. */
void kalman_begin_pass(Kalman *kalman);
void kalman_end_node(Kalman *kalman, size_t node);
Status kalman_conclude(Kalman *kalman, Outcome *outcome);

#endif
