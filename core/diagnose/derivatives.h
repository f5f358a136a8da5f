/* Checks a Function's tangent against finite differences, and its adjoint against its tangent. */
#ifndef DIAGNOSE_DERIVATIVES_H
#define DIAGNOSE_DERIVATIVES_H

#include "posterior/view.h"

/* Relative errors; NAN where a check could not be made. */
typedef struct {
  double tangent, adjoint;
  bool passed;
} DerivativeErrors;

/* Checks the model, and then each stream's operator, near the background's mean and in the state
 * and the estimated parameters at once. `errors` has room for 1 + stream_count. */
Status derivatives_check(Context *context, const View *view, DerivativeErrors *errors);

#endif
