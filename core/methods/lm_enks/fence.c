#include "methods/lm_enks/fence.h"

#include <math.h>

/* A step does not see the bounds that it is about to cross, so the fence starts soft. */
#define FIRST_STIFFNESS 3.0
#define MOST_STIFFNESS 1e4

Fence *fence_new(Context *context, const View *view, size_t nodes) {
  Fence made = {.view = view,
                .count = size_mul(nodes, view->size),
                .scales = context_doubles(context, nodes, view->size),
                .shifts = context_doubles(context, nodes, view->size),
                .stiffness = FIRST_STIFFNESS,
                .gap = INFINITY};
  return context_copy(context, &made, 1, sizeof made);
}

double fence_bytes(const View *view, size_t nodes) {
  return sizeof(Fence) + 16.0 * (double)nodes * (double)view->size;
}

void fence_scale(Fence *f, const double *std) {
  for (size_t k = 0; k < f->count; k++)
    if (f->scales[k] == 0 && isfinite(std[k]))
      f->scales[k] = std[k];
}

static double excess(const Fence *f, size_t index, double x) {
  size_t i = index % f->view->size;
  double shifted = x + f->shifts[index];
  return shifted - fmin(fmax(shifted, f->view->lower[i]), f->view->upper[i]);
}

double fence_merge(const Fence *f, size_t index, double x, double weight, double *residual) {
  double outside = f && f->scales[index] > 0 ? excess(f, index, x) : 0;
  *residual = 0;
  if (outside == 0)
    return weight;
  double own = f->stiffness / f->scales[index], merged = hypot(weight, own);
  *residual = own * outside * (own / merged);
  return merged;
}

double fence_cost(const Fence *f, const double *states) {
  double cost = 0, residual;
  for (size_t k = 0; f && k < f->count; k++) {
    fence_merge(f, k, states[k], 0, &residual);
    cost += residual * residual / 2;
  }
  return cost;
}

double fence_gap(const Fence *f, const double *states) {
  double gap = 0;
  for (size_t k = 0; k < f->count; k++) {
    double off = fabs(excess(f, k, states[k]) - f->shifts[k]) - 1e-13 * fabs(states[k]);
    if (off > 0)
      gap = fmax(gap, f->scales[k] > 0 ? off / f->scales[k] : INFINITY);
  }
  return gap;
}

void fence_move(Fence *f, const double *states) {
  double gap = fence_gap(f, states);
  double factor = gap > f->gap / 30 && f->stiffness < MOST_STIFFNESS ? 4 : 1;
  /* A multiplier is its shift times the square of the stiffness. */
  for (size_t k = 0; k < f->count; k++)
    f->shifts[k] = f->scales[k] > 0 ? excess(f, k, states[k]) / (factor * factor) : 0;
  f->stiffness *= factor;
  f->gap = gap;
}
