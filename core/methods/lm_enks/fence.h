/* Bounds by the method of multipliers. A state x costs ½ (stiffness × e / scale)² more, where e is
 * how far x + shift lies outside its bounds. Between searches the shifts move, until the minimum is
 * the bounded one. */
#ifndef LM_ENKS_FENCE_H
#define LM_ENKS_FENCE_H

#include "posterior/view.h"

typedef struct {
  const View *view;
  size_t count;            /* of the states of all nodes, end to end */
  double *scales, *shifts; /* a state with no scale is not held */
  double stiffness, gap;
} Fence;

/* NULL on failure. */
Fence *fence_new(Context *context, const View *view, size_t nodes);
double fence_bytes(const View *view, size_t nodes);

/* Gives the states that have no scale yet their standard deviations. */
void fence_scale(Fence *fence, const double *std);
double fence_cost(const Fence *fence, const double *states);
/* Merges the fence's term for the state x, the `index`-th, into a term ½ (weight δx)². The sum is
 * ½ (w δx + residual)² and a constant; returns w. */
double fence_merge(const Fence *fence, size_t index, double x, double weight, double *residual);
/* How far the states are outside the bounds, or held off them, in units of their scales. */
double fence_gap(const Fence *fence, const double *states);
/* Moves the shifts, given a minimum with the present ones. */
void fence_move(Fence *fence, const double *states);

#endif
