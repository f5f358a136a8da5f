/* An estimate of the whole window: whitened controls v, states z, and what they cost.
 *
 *     z(0) = mean + B^½ v(0) - d(0),    z(k+1) = M(z(k)) + Q^½ v(k+1) - d(k+1)
 *
 * The defects d are zero when the states are a run of the model. On a chaotic window such a run is
 * far too sensitive to v, so there the states move on their own and the defects vanish only as the
 * iteration converges. Arrays count from the problem's first node. */
#ifndef VARIATIONAL_ITERATE_H
#define VARIATIONAL_ITERATE_H

#include "posterior/evaluator.h"
#include "posterior/outcome.h"

typedef struct {
  double *controls, *states, *misfits;
  double *defects; /* NULL if the states are always a run; else valid while `broken` */
  bool broken;
  Cost cost;
} Iterate;

/* Where the controls that lead into the k-th node begin. */
static inline size_t control_offset(const View *view, size_t k) {
  return k ? size_add(view->prior.covariance->rank, size_mul(k - 1, noise_rank(view))) : 0;
}

static inline size_t control_width(const View *view, size_t k) {
  return k ? noise_rank(view) : view->prior.covariance->rank;
}

static inline size_t control_count(const View *view) {
  return control_offset(view, node_count(view));
}

static inline size_t state_count(const View *view) {
  return size_mul(node_count(view), view->size);
}

Iterate iterate_new(Context *context, const View *view, bool with_defects);
double iterate_bytes(const View *view, bool with_defects);
void iterate_copy(const View *view, const Iterate *from, Iterate *to);
void iterate_swap(Iterate *a, Iterate *b);

/* Each returns whether the cost is finite; false also when the context is stopped. */

/* Runs the model from the controls. With a `base`, they are first set to base + scale step. An
 * iterate that can hold defects is cut off at the bounds. */
bool iterate_run(Evaluator *e, Iterate *iterate, const double *base, double scale,
                 const double *step);
/* Takes the states as they are, within the bounds, and finds the defects. */
bool iterate_measure(Evaluator *e, Iterate *iterate);
/* Changes the controls to follow the states as closely as the errors allow. What remains is left
 * as defects if `keep_states`, and otherwise the states become the run of those controls. */
bool iterate_follow(Evaluator *e, Iterate *iterate, bool keep_states, double *spare);

/* Fails the context: the trajectory that the job gives cannot be run. */
Status explain_failed_guess(Context *context);

#endif
