/* A view with its shared parameters held: what is left of the posterior given their values. Its
 * likelihood integrates out the initial state, the model errors and the random effects. Its θ holds
 * the parameters that are the experiment's own. */
#ifndef POSTERIOR_CONDITIONAL_H
#define POSTERIOR_CONDITIONAL_H

#include "posterior/shared_prior.h"
#include "posterior/unknowns.h"

typedef struct {
  View view; /* it estimates no noise level, and shares the whole view's streams */
  const View *whole;
  const SharedPrior *prior; /* of the parameters that are held; NULL if none is */
  double *held;             /* their entries of θ */
  double *shift, *own_std, *work;
} Conditional;

/* NULL on failure. */
Conditional *conditional_new(Context *context, const View *whole, const SharedPrior *prior);
void conditional_hold(Conditional *c, const double *held);
/* Writes a state of the conditional view, or a batch of changes to one, in the whole view's layout.
 */
void conditional_expand(const Conditional *c, const double *z, double *whole);
void conditional_expand_changes(const Conditional *c, size_t count, const double *dz, size_t stride,
                                double *whole);

#endif
