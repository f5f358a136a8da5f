/* Bounds by the method of multipliers (Hestenes, Powell and Rockafellar). Each bounded state x adds
 *
 *     ½ ρ w² dist(x + λ/(ρ w²), [lower, upper])²
 *
 * to the cost, for a multiplier λ, a penalty ρ and a weight w of about 1 over x's standard
 * deviation. The caller minimises this augmented Lagrangian, updates the multipliers, and repeats
 * until no bound is violated. Where a term is not zero it is that of an observation of x, called a
 * pin, so any least-squares solver can take it. Arrays of states have a row a node. */
#ifndef VARIATIONAL_LAGRANGIAN_H
#define VARIATIONAL_LAGRANGIAN_H

#include "posterior/view.h"

typedef struct {
  size_t at; /* among the states */
  double lower, upper;
  double weight; /* the caller's to set; 0 leaves the state free */
  double shift;  /* λ/(ρ w²) */
} Constraint;

typedef struct {
  Constraint *begin, *end;
  double penalty, most_penalty;
  double violation;       /* at the last update */
  double *pins, *targets; /* one a state: the terms are ½ pin² (δx - target)² */
} Lagrangian;

static inline bool is_bounded(const View *view, size_t i) {
  return isfinite(view->lower[i]) || isfinite(view->upper[i]);
}

/* NULL on failure. */
Lagrangian *lagrangian_new(Context *context, const View *view, double penalty, double most_penalty);
double lagrangian_bytes(const View *view);
/* Lists the bounds at the view's nodes. With an `origin`, x is from then on a change from it. */
void lagrangian_list(Lagrangian *l, const View *view, const double *origin);
/* These two keep the multipliers. */
void constraint_set_weight(Constraint *c, double weight);
void lagrangian_set_penalty(Lagrangian *l, double penalty);

/* By how much x, with its shift, lies above the upper bound or (negative) below the lower. */
static inline double constraint_excess(const Constraint *c, double x) {
  double shifted = x + c->shift;
  return shifted < c->lower ? shifted - c->lower : shifted > c->upper ? shifted - c->upper : 0;
}

double lagrangian_value(const Lagrangian *l, const double *x);
/* Sets the pins for a change δx from x. With `by_multipliers`, a state that has a multiplier is
 * pinned even if it now lies inside: just after an update, that is the better guess. */
void lagrangian_linearize(Lagrangian *l, const double *x, bool by_multipliers);
/* The farthest that a state is outside its bounds, or is held off them, times its weight. */
double lagrangian_violation(const Lagrangian *l, const double *x);
/* Moves the multipliers, given a minimum x, and raises the penalty if progress is slow. */
void lagrangian_update(Lagrangian *l, const double *x);

#endif
