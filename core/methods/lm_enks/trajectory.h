/* The iterate of LM-EnKS: whitened errors, and the states that the model reaches with them. So its
 * cost is the true one even where B or Q is singular. */
#ifndef LM_ENKS_TRAJECTORY_H
#define LM_ENKS_TRAJECTORY_H

#include "posterior/evaluator.h"
#include "posterior/outcome.h"

typedef struct {
  double *controls; /* the prior's v, then that of each step between nodes */
  double *states;   /* a row a node */
  Cost cost;        /* infinite if the model overflowed */
  double penalty;   /* what the search adds to that for the bounds */
} Trajectory;

/* Where the controls of the step from the i-th node begin. */
static inline size_t control_offset(const View *view, size_t i) {
  return size_add(view->prior.covariance->rank, size_mul(i, noise_rank(view)));
}

static inline size_t control_count(const View *view) {
  return control_offset(view, node_count(view) - 1);
}

Trajectory trajectory_new(Context *context, const View *view);
double trajectory_bytes(const View *view);
void trajectory_copy(const View *view, const Trajectory *from, Trajectory *to);

/* The doubles of `work` below. */
size_t trajectory_work(const View *view);
/* Finds the states and the cost. Given `target`, a row a node, it first corrects each control to
 * reach that row as nearly as B or Q allows. */
void trajectory_run(Evaluator *e, const double *target, Trajectory *t, double *work);
/* Fails the context with the reason that the cost is not finite. */
Status trajectory_explain(Context *context, Evaluator *e, const Trajectory *t, double *work);

#endif
