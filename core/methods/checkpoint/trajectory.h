/* A weak-constraint trajectory held in O(√steps) vectors.
 *
 * At the optimum the model error is Q λ, where the costate runs backwards:
 *
 *     z(k+1) = M(z(k)) + Q λ(k+1),    λ(k) = M'(z(k))ᵀ λ(k+1) + f(k)
 *
 * So the controls are held as v(0), the forcing f, and λ at the end of each segment. A segment is
 * rebuilt from z at its start and λ at its end by a few sweeps, λ backwards and z forwards, each in
 * its stable direction. Whatever controls that yields, the states are an exact run with them, and
 * the cost is the true one. With a perfect model there is no λ, and this is plain checkpointing. */
#ifndef CHECKPOINT_TRAJECTORY_H
#define CHECKPOINT_TRAJECTORY_H

#include "methods/checkpoint/forcing.h"
#include "methods/variational/tangent.h"

typedef struct {
  double *start;    /* v(0) */
  double *costates; /* at each segment's end, before that node's forcing */
  double *forcing;
} Compressed;

/* The controls of a trial: v(0) + length · step, and elsewhere keep · current + add · step. */
typedef struct {
  double length, keep, add;
} Blend;

#define CURRENT ((Blend){.keep = 1})

typedef struct {
  Context *context;
  View *view;
  View whole; /* as it was given: `problem` may be cut short */
  Evaluator *evaluator;
  size_t length; /* of a segment, in nodes */
  ForcingLayout layout;
  Compressed current, step;

  /* Of the last run. */
  double *checkpoints; /* z at each segment's start */
  unsigned char *sweeps;
  unsigned most_sweeps;
  bool diverged;     /* its sweeps did not settle */
  Weighing weighing; /* of the next run */
  Cost cost;
  double *residuals, *weights; /* the misfits' weights or NULL, and the misfits times them */

  double *states, *controls; /* of the segment rebuilt last */
  double *costate, *spare, *spare_control;
} Checkpointed;

/* `step.forcing` is the caller's to provide. */
Checkpointed *checkpointed_new(Context *context, View *view);
double checkpointed_bytes(const View *view, const ForcingLayout *layout);
/* What halving the segments may add to that. */
double checkpointed_reserve(const View *view);
size_t segment_count(const Checkpointed *t);

/* Runs the whole window with blended controls, sweeping each segment until its controls change by
 * less than its share of `precision`, a squared length. Returns whether the cost is finite. */
bool checkpointed_run(Checkpointed *t, Blend blend, double precision);
/* Makes the blend the current controls. */
void checkpointed_commit(Checkpointed *t, Blend blend);
/* Rebuilds one segment of the last run, which must have been of the current controls. */
Span checkpointed_rebuild(Checkpointed *t, size_t segment);
/* Whether halved segments would fit the reserve and the context's limit. */
bool checkpointed_can_halve(const Checkpointed *t);
/* Halves the segments of the current controls, which must then be run again. */
Status checkpointed_halve(Checkpointed *t);
void checkpointed_clear(Checkpointed *t);

#endif
