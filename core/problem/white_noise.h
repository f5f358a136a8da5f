/* Model error as continuous white noise of intensity Q. Over a piece of a step it adds the
 * covariance ∫ Φ(s) Q Φ(s)ᵀ ds, where Φ carries a change from the time s to the piece's end.
 * Gauss's rule turns that into errors of covariance w Q at three further nodes, which every method
 * carries through the dynamics as it does any other. */
#ifndef PROBLEM_WHITE_NOISE_H
#define PROBLEM_WHITE_NOISE_H

#include "problem/timeline.h"

/* Adds those nodes, and the timeline's `noise_scales`. */
Status timeline_add_white_noise(Context *context, Timeline *timeline);

#endif
