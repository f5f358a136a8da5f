/* How fast the shooting recursion magnifies errors. */
#ifndef SHOOTING_GROWTH_H
#define SHOOTING_GROWTH_H

#include "posterior/view.h"

/* The logarithm of the growth a step, over the start of the model's run from the background; 0 if
 * that cannot be measured. It reads no observed value and nothing that a twin draws, so it is the
 * same before a run and in it. The work is bounded, and what it allocates is released. */
double recursion_growth(Context *context, const View *view);

#endif
