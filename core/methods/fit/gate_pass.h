/* One pass of `reject_beyond` over a view. The innovations are an extended Kalman filter's where
 * one is affordable, and else those of the background's run, with a spread that is sampled. */
#ifndef FIT_GATE_PASS_H
#define FIT_GATE_PASS_H

#include "posterior/view.h"

/* Parameters with no prior count as known. A filter may take `most_bytes`. */
Status gate_pass(Context *context, const View *view, double most_bytes);
double gate_pass_bytes(const View *view, double most_bytes);

#endif
