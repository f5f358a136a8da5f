/* A parameter with no prior is measured in units of its first guess. One that starts at 0, or
 * so near it that no observation can tell, has no such unit, so it takes one from the observations.
 */
#ifndef POSTERIOR_FREE_SCALES_H
#define POSTERIOR_FREE_SCALES_H

#include "posterior/view.h"

/* Which parameters to look at, by their first guess. */
typedef enum { SCALE_ZERO = 1, SCALE_GUESSED = 2, SCALE_ALL = 3 } ScaleChoice;

/* Gives the view a prior with those units. It runs the model, a few times a parameter. */
Status view_scale_free_parameters(Context *context, View *view, ScaleChoice choice);

#endif
